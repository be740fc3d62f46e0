//! The flags with which `pull` and `mirror` share their downloads.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use anyhow::{Result, anyhow};
use lcc_peers::PeerOptions;

use crate::{addresses::listen_address, exit::Exit, secrets};

#[derive(clap::Args)]
#[command(next_help_heading = "Peers")]
pub struct PeerFlags {
    /// Ask nodes on this network before the cache, and serve them. They need the same secret:
    /// LCC_CLUSTER_TOKEN if that is set, else their token
    #[arg(long)]
    peers: bool,

    /// Read the peers' secret from this file
    #[arg(long, value_name = "FILE", requires = "peers")]
    peer_secret_file: Option<PathBuf>,

    /// Serve peers here [default: a free port, on the network that leads to the cache]
    #[arg(long, value_name = "ADDR", value_parser = listen_address, requires = "peers")]
    peer_listen: Option<SocketAddr>,

    /// Also ask the node with this --peer-listen. Repeat for several
    #[arg(long, value_name = "HOST:PORT", value_parser = peer_address)]
    #[arg(value_delimiter = ',', requires = "peers")]
    peer: Vec<String>,

    /// Ask only the nodes that --peer names
    #[arg(long, requires = "peers")]
    no_multicast: bool,

    /// Decline to serve from this load average for each core. With 0, only take
    #[arg(long, value_name = "LOAD", default_value = "8", requires = "peers")]
    peer_max_load: f64,
}

impl PeerFlags {
    /// The options for sharing, or `None` without `--peers`. If the peers have no secret of their
    /// own, the token is used, from `token_file` if that is given.
    pub fn options(&self, token_file: Option<&Path>) -> Result<Option<PeerOptions>> {
        if !self.peers {
            return Ok(None);
        }
        let own = secrets::read(secrets::CLUSTER_TOKEN, self.peer_secret_file.as_deref())?;
        let secret = own.or(secrets::read(secrets::TOKEN, token_file)?).ok_or_else(|| {
            Exit::Usage.because(anyhow!(
                "--peers needs a secret: set {} to the same random text on each node, as from \
                 `openssl rand -hex 16`",
                secrets::CLUSTER_TOKEN
            ))
        })?;
        Ok(Some(PeerOptions {
            secret,
            listen: self.peer_listen,
            named: self.peer.clone(),
            multicast: !self.no_multicast,
            max_load: self.peer_max_load,
        }))
    }
}

fn peer_address(text: &str) -> Result<String, &'static str> {
    let host = lcc_model::text::host_and_port(text.trim()).map(|(host, _)| host);
    let is_valid = host.is_some_and(|host| !host.is_empty() && !host.contains('/'));
    is_valid.then(|| text.trim().into()).ok_or("expected a host and a port, such as web1:8473")
}
