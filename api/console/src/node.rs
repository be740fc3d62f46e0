//! What one process knows about itself, and how it finds out whether its parts work.

use lcc_store::{Gauges, NodeId, Store};
use prometheus_client::registry::Registry;
use tokio_util::sync::CancellationToken;

/// What only this process knows.
pub struct Node {
    /// The name under which it tells the others of its gauges.
    pub id: NodeId,
    pub gauges: Box<dyn Fn() -> Gauges + Send + Sync>,
    /// One provider's URLs in this process's spool.
    pub spooled: Box<dyn Fn(lcc_model::ProviderId) -> u64 + Send + Sync>,
    pub metrics: Registry,
    /// The parts that it needs in order to be ready, by name.
    pub probes: Vec<(&'static str, Probe)>,
    /// Cancelled when it is about to stop.
    pub draining: CancellationToken,
}

/// Shows that a part works. It may block.
pub type Probe = Box<dyn Fn() -> Result<(), String> + Send + Sync>;

pub fn catalog_probe(store: Store) -> (&'static str, Probe) {
    let probe = move || {
        store.each_part(|part| part.catalog.status()).map_err(|error| error.to_string())?;
        // A front has no writer that would find out when writes work again.
        let is_failing = store.catalog.is_failing() && !store.is_front();
        if is_failing { Err("the last write failed".into()) } else { Ok(()) }
    };
    ("catalog", Box::new(probe))
}

pub fn content_probe(store: Store) -> (&'static str, Probe) {
    ("content", Box::new(move || store.probe_content().map_err(|error| error.to_string())))
}
