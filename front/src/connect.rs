//! Connecting to the sub-cache that a request is for.

use std::time::Duration;

use lcc_catalog::SubCache;
use tokio::net::TcpStream;

use crate::hint::Hint;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

/// Connects to a port of the sub-cache that `hint` leads to. The error is a message for the
/// provider.
pub async fn connect(
    handles: &crate::Handles,
    hint: Hint,
    port: fn(&SubCache) -> &str,
) -> Result<TcpStream, String> {
    let handles = handles.clone();
    let sub = lcc_io::unblock(move || hint.home(&handles)).await.map_err(|error| {
        tracing::error!(%error, "cannot find a provider's sub-cache");
        "the cache cannot tell where this provider is kept; try again later"
    })?;
    let connected = tokio::time::timeout(CONNECT_TIMEOUT, TcpStream::connect(port(&sub))).await;
    let stream = connected
        .unwrap_or_else(|late| Err(late.into()))
        .and_then(|stream| stream.set_nodelay(true).map(|()| stream));
    stream.map_err(|error| {
        tracing::warn!(sub_cache = ?sub.name, %error, "cannot connect");
        format!("the sub-cache {} is down; try again later", sub.name)
    })
}
