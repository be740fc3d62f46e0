//! Noticing changes in the sub-caches' feeds, which other processes write.

use std::time::Duration;

use lcc_io::Blocking;
use lcc_store::StoreReader;
use tokio_util::sync::CancellationToken;

/// How often the sub-caches' feeds are looked at.
const POLL: Duration = Duration::from_millis(100);

/// Wakes the readers that wait on the feed, until `stop`.
pub async fn watch_feeds(store: StoreReader, stop: CancellationToken) {
    while stop.run_until_cancelled(tokio::time::sleep(POLL)).await.is_some() {
        if let Err(error) = store.run(StoreReader::poll_shards).await {
            tracing::debug!(%error, "cannot look for changes");
        }
    }
}
