//! The top of the command line, and the defaults that all commands share.

#[cfg(test)]
mod snapshot;

use std::net::{SocketAddr, ToSocketAddrs};

use clap::Parser;
use lcc_model::{Invalid, Prefix};

use crate::commands::Command;

pub const DEFAULT_DATA: &str = "./lcc-data";
pub const DEFAULT_HTTP: &str = "127.0.0.1:8470";
pub const DEFAULT_UNS: &str = "127.0.0.1:8471";
pub const DEFAULT_SERVER_URL: &str = "http://127.0.0.1:8470";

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

/// Reads an address to listen on, such as `127.0.0.1:8470` or `localhost:0`.
pub fn listen_address(text: &str) -> Result<SocketAddr, String> {
    let found =
        text.to_socket_addrs().ok().and_then(|addresses| addresses.min_by_key(SocketAddr::is_ipv6));
    found.ok_or_else(|| "expected HOST:PORT, such as 127.0.0.1:8470".into())
}

/// Reads the URL under which a server is reached. The result has no final `/`.
pub fn base_url(text: &str) -> Result<String, Invalid> {
    text.parse().map(|url: Prefix| url.as_str().trim_end_matches('/').to_owned())
}
