//! One module per command. Each reads its arguments, calls a library crate and prints the result.

use clap::Subcommand;

use crate::{exit::Exit, terminal::Terminal};

#[derive(Subcommand)]
pub enum Command {}

impl Command {
    pub async fn run(self, terminal: &Terminal) -> anyhow::Result<Exit> {
        match self {}
    }
}
