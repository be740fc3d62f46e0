//! Makes several caches look like one.
//!
//! What providers send is passed on to the sub-cache that is their home ([`tcp`], [`http`]).
//! Content users are served by `lcc-reading`, straight from the sub-caches' stores.

mod hint;
mod http;
mod moving;
mod tcp;

use std::time::Duration;

use lcc_store::{Store, SubCache};
use tokio::net::TcpStream;
use tokio_util::sync::CancellationToken;

pub use http::routes;
pub use moving::move_provider;
pub use tcp::serve;

use hint::Hint;

const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);
const POLL: Duration = Duration::from_millis(100);

/// Wakes the readers that wait on the feed, until `stop`.
pub async fn watch_feeds(store: Store, stop: CancellationToken) {
    while stop.run_until_cancelled(tokio::time::sleep(POLL)).await.is_some() {
        if let Err(error) = store.run(Store::poll_parts).await {
            tracing::debug!(%error, "cannot look for changes");
        }
    }
}

/// Connects to a port of the sub-cache that `hint` leads to. The error is for the provider.
async fn connect(
    store: &Store,
    hint: Hint,
    port: fn(&SubCache) -> &str,
) -> Result<TcpStream, String> {
    let sub = store.run(move |store| hint.home(store)).await.map_err(|error| {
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
