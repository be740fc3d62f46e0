//! TLS for connections to the cache.

use std::path::PathBuf;

use crate::Error;

/// A configuration that trusts the system's authorities, and those in `ca_files`.
pub fn client_config(ca_files: &[PathBuf]) -> Result<rustls::ClientConfig, Error> {
    let connector = lcc_bot::tls_connector(ca_files).map_err(Error::usage)?;
    Ok(rustls::ClientConfig::clone(connector.config()))
}
