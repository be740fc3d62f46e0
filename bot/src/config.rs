//! The settings of a bot, and the mistakes that they can hold.

use std::{path::PathBuf, time::Duration};

use ipnet::IpNet;
use lcc_io::Space;

/// The settings of a [`Bot`](crate::Bot). By default it reaches only public addresses.
#[derive(Clone)]
pub struct Config {
    /// Special-purpose networks that may be reached all the same.
    pub allow_net: Vec<IpNet>,
    pub user_agent: String,
    /// The most bytes in a body, both on the wire and after decoding.
    pub max_body: u64,
    /// The limit for a whole fetch, redirects included.
    pub timeout: Duration,
    /// The limit for connecting, and for each silence afterwards.
    pub idle_timeout: Duration,
    /// `http(s)://[USER:PASSWORD@]HOST:PORT`. Proxies named in the environment are ignored.
    pub proxy: Option<String>,
    /// PEM files of authorities to trust beside the system's.
    pub ca_files: Vec<PathBuf>,
    /// How long the robots.txt of an origin to which a redirect leads is used.
    pub robots_ttl: Duration,
    /// Where large bodies wait, in files without a name.
    pub space: Space,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            allow_net: Vec::new(),
            user_agent: concat!("lcc/", env!("CARGO_PKG_VERSION")).into(),
            max_body: 256 << 20,
            timeout: Duration::from_secs(600),
            idle_timeout: Duration::from_secs(30),
            proxy: None,
            ca_files: Vec::new(),
            robots_ttl: Duration::from_secs(3600),
            space: Space::of(&std::env::temp_dir()),
        }
    }
}

impl Config {
    /// The settings for client commands, which allow every address because their user chose it.
    pub fn for_client() -> Self {
        let everywhere = vec![IpNet::V4(Default::default()), IpNet::V6(Default::default())];
        Self { allow_net: everywhere, ..Self::default() }
    }
}

/// Why a [`Config`] cannot be used.
#[derive(Debug, thiserror::Error)]
pub enum SetupError {
    #[error("the user agent {0:?} holds characters that a header can't carry")]
    UserAgent(String),
    /// The proxy's URL is invalid. The message leaves it out, since it may hold a password.
    #[error("the proxy must be given as http(s)://HOST:PORT or http(s)://USER:PASSWORD@HOST:PORT")]
    Proxy,
    #[error(transparent)]
    Trust(#[from] lcc_outbound::TrustError),
}
