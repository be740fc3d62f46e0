//! One module per command. Each reads its arguments, calls a library crate and prints the result.

mod notify;
mod pull;
mod register;
mod status;

use clap::Subcommand;

use crate::{exit::Exit, terminal::Terminal};

#[derive(Subcommand)]
pub enum Command {
    /// Prove control of a site, and save the settings for `lcc notify`
    Register(register::Register),
    /// Tell the cache what changed on a site
    Notify(Box<notify::Notify>),
    /// Keep a folder equal to the cache
    Pull(pull::Pull),
    /// Show what a running cache holds, and what it has yet to fetch
    Status(status::Status),
}

impl Command {
    pub async fn run(self, terminal: &Terminal) -> anyhow::Result<Exit> {
        match self {
            Self::Register(command) => command.run(terminal).await,
            Self::Notify(command) => command.run(terminal).await,
            Self::Pull(command) => command.run(terminal).await,
            Self::Status(command) => command.run(terminal).await,
        }
    }
}
