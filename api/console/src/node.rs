//! What one process knows about itself, and how it finds out whether its parts work.

use lcc_catalog::{NodeGauges, NodeId};
use lcc_store::StoreReader;
use prometheus_client::registry::Registry;
use tokio_util::sync::CancellationToken;

/// What only this process knows, as opposed to what the catalog does.
pub struct Node {
    /// The id under which this process reports its gauges to the catalog.
    pub id: NodeId,
    /// Reads what this process is fetching and has spooled.
    pub gauges: Box<dyn Fn() -> NodeGauges + Send + Sync>,
    /// Counts one provider's URLs in this process's spool.
    pub spooled: Box<dyn Fn(lcc_model::ProviderId) -> u64 + Send + Sync>,
    /// The metrics that this process's parts have registered.
    pub metrics: Registry,
    /// A probe of each part that the process needs in order to be ready, with the part's name.
    pub probes: Vec<(&'static str, Probe)>,
    /// Cancelled when the process is about to stop, so that `/readyz` fails first.
    pub draining: CancellationToken,
}

/// Tests whether a part works, and says why not. It may block.
pub type Probe = Box<dyn Fn() -> Result<(), String> + Send + Sync>;

/// A probe that passes if every catalog can be read, and the last write did not fail.
pub fn catalog_probe(store: StoreReader) -> (&'static str, Probe) {
    let probe = move || {
        store
            .each_shard(|shard| Ok(shard.queue_status().status()?))
            .map_err(|error| error.to_string())?;
        // A front has no writer that would find out when writes work again.
        let is_failing = store.queue_status().is_failing() && !store.is_front();
        if is_failing { Err("the last write failed".into()) } else { Ok(()) }
    };
    ("catalog", Box::new(probe))
}

/// A probe that passes if the stored content can be reached.
pub fn content_probe(store: StoreReader) -> (&'static str, Probe) {
    ("content", Box::new(move || store.probe_content().map_err(|error| error.to_string())))
}
