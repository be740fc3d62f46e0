use std::{path::PathBuf, time::Duration};

use ipnet::IpNet;

#[derive(Debug, Clone)]
pub struct Config {
    /// Special-purpose networks that may be reached all the same.
    pub allow_net: Vec<IpNet>,
    pub user_agent: String,
    /// On the wire, and after decoding.
    pub max_body: u64,
    /// For a whole fetch, redirects included.
    pub timeout: Duration,
    /// For connecting, and for each silence afterwards.
    pub idle_timeout: Duration,
    /// `http(s)://[USER:PASSWORD@]HOST:PORT`. Proxies named in the environment are ignored.
    pub proxy: Option<String>,
    /// PEM files of authorities to trust beside the system's.
    pub ca_files: Vec<PathBuf>,
    /// Where large bodies wait, in files without a name.
    pub scratch_dir: PathBuf,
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
            scratch_dir: std::env::temp_dir(),
        }
    }
}

impl Config {
    /// For client commands. Their user chose the address, so every address is allowed.
    pub fn for_client() -> Self {
        let everywhere = vec![IpNet::V4(Default::default()), IpNet::V6(Default::default())];
        Self { allow_net: everywhere, ..Self::default() }
    }
}

#[derive(Debug, thiserror::Error)]
pub enum SetupError {
    #[error("the user agent {0:?} holds characters that a header can't carry")]
    UserAgent(String),
    /// The value is left out, since it may hold a password.
    #[error("the proxy must be given as http(s)://HOST:PORT or http(s)://USER:PASSWORD@HOST:PORT")]
    Proxy,
    #[error("cannot use the CA file {}: {reason}", path.display())]
    CaFile { path: PathBuf, reason: String },
    #[error("cannot set up TLS: {0}")]
    Tls(rustls::Error),
}
