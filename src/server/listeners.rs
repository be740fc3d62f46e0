//! Opening the ports, with TLS if it is set up.

use std::net::SocketAddr;

use anyhow::{Context, Result, bail};
use lcc_net::{Listener, Tls};

use crate::settings::Settings;

/// Also returns the address that was bound, which says which port 0 became.
pub fn listen(
    address: SocketAddr,
    flag: &str,
    tls: &Option<Tls>,
) -> Result<(Listener, SocketAddr)> {
    let listener = Listener::bind(address)
        .with_context(|| format!("cannot listen on {address} (change it with {flag})"))?;
    let address = listener.address()?;
    Ok((listener.with_tls(tls.clone()), address))
}

pub fn certificate(Settings { tls, .. }: &Settings) -> Result<Option<Tls>> {
    match (tls.cert.clone(), tls.key.clone()) {
        (Some(cert), Some(key)) => {
            Tls::load(cert, key).map(Some).context("cannot use tls.cert and tls.key")
        }
        (None, None) => Ok(None),
        _ => bail!("TLS needs both tls.cert and tls.key, which may name the same file"),
    }
}

pub fn reload(tls: &Tls) {
    match tls.reload() {
        Ok(()) => tracing::info!("reloaded the certificate"),
        Err(error) => tracing::error!(%error, "keeping the old certificate"),
    }
}
