//! The top of the command line: the list of commands, and the dispatch to each.

#[cfg(test)]
mod snapshot;

use clap::{Arg, CommandFactory, FromArgMatches, Parser, Subcommand};

use crate::commands::{
    apply, backup, check, compact, demo, diff, erase, export, extract, front, history, index, mcp,
    migrate, mirror, notify, provider, pull, query, reference, register, release, robots, search,
    serve, status, subscribe, token, track,
};
use crate::{exit::Exit, terminal::Terminal};

const AFTER_HELP: &str = "\
Start with `lcc demo`, which shows the whole cycle on this machine.

Exit status: 0 done, 1 failed, 2 wrong usage, 3 done but some URLs were rejected or failed,
75 try again later. LCC_LOG sets the log level, as in LCC_LOG=debug.";

/// The Local Content Cache: sites say what changed, the cache fetches exactly that, and content
/// users pull an ordered feed of changes.
#[derive(Parser)]
#[command(name = "lcc", version, after_help = AFTER_HELP)]
pub struct Cli {
    /// Print one JSON document on standard output
    #[arg(long, global = true)]
    pub json: bool,

    #[command(subcommand)]
    pub command: Command,
}

#[derive(Subcommand)]
pub enum Command {
    /// Show the whole cycle on this machine: register, notify, fetch and pull
    Demo(demo::Demo),
    /// Run the cache
    Serve(Box<serve::Serve>),
    /// Keep a site fresh whose owner sends no notices
    Track(Box<track::Track>),
    /// Add, list and change the sites that may notify the cache
    Provider(Box<provider::Providers>),
    /// Add, list, change and revoke tokens
    Token(token::Tokens),
    /// Verify the catalog, the spool and the hash of every body
    Check(check::Check),
    /// Take a URL out of the cache, with all its versions and its Markdown
    Erase(erase::Erase),
    /// Give back the space of removed content now
    Compact(compact::Compact),
    /// Copy a cache as it is at one moment, also while it runs
    Backup(backup::Backup),
    /// Verify a backup, and make a cache of it
    Restore(backup::Restore),
    /// Move a stopped one-machine cache into PostgreSQL and a bucket. It can be run again
    Migrate(migrate::Migrate),
    /// Run a robot that fetches for a cache on another machine
    Bot(robots::Bot),
    /// Run a multiplexer between a cache and its robots
    Botm(robots::Botm),
    /// Make several caches look like one
    Front(Box<front::Front>),
    /// Prove control of a site, and save the settings for `lcc notify`
    Register(register::Register),
    /// Tell the cache what changed on a site
    Notify(Box<notify::Notify>),
    /// Keep a folder equal to the cache
    Pull(pull::Pull),
    /// Keep a search index equal to the cache: a folder, Meilisearch or OpenSearch
    Index(Box<index::Index>),
    /// Search a folder that `lcc index` keeps
    Search(search::Search),
    /// Let an assistant search, read and compare the cache's pages, by MCP
    Mcp(mcp::Mcp),
    /// Keep a provider's installed release in a folder, and serve it
    Mirror(Box<mirror::Mirror>),
    /// Make, list and roll back the releases that mirrors install
    #[command(subcommand)]
    Release(release::Releases),
    /// List the cache's documents, or its changes since a cursor
    Query(query::Query),
    /// List the kept versions of a page, and mark those in which its text changed
    History(history::History),
    /// Show what changed in the text of a page, or of a whole site
    Diff(diff::DiffCommand),
    /// Save documents with their content as a tar.gz or WARC file
    Export(export::Export),
    /// Print the main content of HTML, PDF or text files as Markdown, as the cache would
    Extract(extract::Extract),
    /// Have changes pushed to a webhook, a mail address or a cache such as Varnish
    Subscribe(Box<subscribe::Subscribe>),
    /// Update a local copy from a subscription's mail
    Apply(apply::Apply),
    /// Show what a running cache holds, and what it has yet to fetch
    Status(status::Status),
    /// Print the script that completes lcc's commands in a shell
    Completions(reference::Completions),
    /// Write the manual pages
    Manpages(reference::Manpages),
}

impl Cli {
    /// Reads the command line, or ends the program with what is wrong with it.
    pub fn read() -> Self {
        let matches = without_empty_variables(Self::command()).get_matches();
        Self::from_arg_matches(&matches).unwrap_or_else(|error| error.exit())
    }
}

/// Has an empty variable count as one that is not set, since that is how Compose passes those on.
fn without_empty_variables(command: clap::Command) -> clap::Command {
    let is_empty =
        |arg: &Arg| arg.get_env().and_then(std::env::var_os).is_some_and(|it| it.is_empty());
    command
        .mut_args(|arg| if is_empty(&arg) { arg.env(None) } else { arg })
        .mut_subcommands(without_empty_variables)
}

impl Command {
    /// The log level, unless `LCC_LOG` gives another.
    pub fn log_level(&self) -> &'static str {
        if matches!(self, Self::Demo(_) | Self::Erase(_)) { "warn" } else { "info" }
    }

    pub async fn run(self, terminal: &Terminal) -> anyhow::Result<Exit> {
        match self {
            Self::Demo(command) => command.run(terminal).await,
            Self::Serve(command) => command.run(terminal).await,
            Self::Track(command) => command.run(terminal).await,
            Self::Provider(command) => command.run(terminal).await,
            Self::Token(command) => command.run(terminal).await,
            Self::Check(command) => command.run(terminal).await,
            Self::Backup(command) => command.run(terminal).await,
            Self::Restore(command) => command.run(terminal).await,
            Self::Completions(command) => command.run(Cli::command(), terminal),
            Self::Manpages(command) => command.run(Cli::command(), terminal),
            Self::Migrate(command) => command.run(terminal).await,
            Self::Bot(command) => command.run(terminal).await,
            Self::Botm(command) => command.run(terminal).await,
            Self::Front(command) => command.run(terminal).await,
            Self::Compact(command) => command.run(terminal).await,
            Self::Register(command) => command.run(terminal).await,
            Self::Notify(command) => command.run(terminal).await,
            Self::Pull(command) => command.run(terminal).await,
            Self::Index(command) => command.run(terminal).await,
            Self::Search(command) => command.run(terminal).await,
            Self::Mcp(command) => command.run(terminal).await,
            Self::Mirror(command) => command.run(terminal).await,
            Self::Release(command) => command.run(terminal).await,
            Self::Query(command) => command.run(terminal).await,
            Self::History(command) => command.run(terminal).await,
            Self::Diff(command) => command.run(terminal).await,
            Self::Erase(command) => command.run(terminal).await,
            Self::Export(command) => command.run(terminal).await,
            Self::Extract(command) => command.run(terminal).await,
            Self::Subscribe(command) => command.run(terminal).await,
            Self::Apply(command) => command.run(terminal).await,
            Self::Status(command) => command.run(terminal).await,
        }
    }
}
