//! Opening the ports, with TLS if it is set up.

use std::net::SocketAddr;

use anyhow::{Context, Result, bail};
use lcc_net::{Listener, Tls};

use crate::{settings::Settings, signals};

/// Opens a port. Also returns the address that was bound, which says which port 0 became. `flag` is
/// named in the error.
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

pub fn http_url(address: SocketAddr, tls: &Option<Tls>) -> String {
    format!("{}://{address}", if tls.is_some() { "https" } else { "http" })
}

/// Loads the certificate, if one is set, and has SIGHUP reload it from now on.
pub fn load_certificate(Settings { tls, .. }: &Settings) -> Result<Option<Tls>> {
    match (tls.cert.clone(), tls.key.clone()) {
        (Some(cert), Some(key)) => {
            let tls = Tls::load(cert, key).context("cannot use tls.cert and tls.key")?;
            let shared = tls.clone();
            signals::on_hangup(move || reload(&shared))?;
            Ok(Some(tls))
        }
        (None, None) => Ok(None),
        _ => bail!("TLS needs both tls.cert and tls.key, which may name the same file"),
    }
}

fn reload(tls: &Tls) {
    match tls.reload() {
        Ok(()) => tracing::info!("reloaded the certificate"),
        Err(error) => tracing::error!(%error, "keeping the old certificate"),
    }
}
