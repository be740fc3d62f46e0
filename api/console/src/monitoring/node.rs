//! What one process knows about itself, and how it finds out whether its parts work.

use lcc_catalog::{NodeGauges, NodeId};
use lcc_store::StoreReader;
use prometheus_client::registry::Registry;
use tokio_util::sync::CancellationToken;

/// What only this process knows, as opposed to what the catalog does.
pub struct Node {
    /// The id under which this process reports its gauges to the catalog.
    pub id: NodeId,
    /// The id by which a front knows this process's cache.
    pub cache_id: i64,
    pub uns_port: Option<u16>,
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
pub type Probe = Box<dyn Fn() -> Result<(), Fault> + Send + Sync>;

/// Why a part does not work.
#[derive(Clone)]
pub struct Fault {
    /// What anyone may be told.
    pub summary: String,
    /// What goes to the log only, since it may name the server's files.
    pub cause: String,
}

impl Fault {
    pub fn plain(summary: impl ToString) -> Self {
        Self { summary: summary.to_string(), cause: summary.to_string() }
    }

    fn unreachable(error: lcc_store::Error) -> Self {
        Self {
            summary: "it is down, or cannot be used; the log says why".into(),
            cause: error.to_string(),
        }
    }
}

/// A probe that passes if every catalog can be read, and nothing keeps it from being written.
pub fn catalog_probe(store: StoreReader) -> (&'static str, Probe) {
    let probe = move || {
        let look = |shard: &StoreReader| {
            shard.queue_status().status()?;
            Ok(shard.queue_status().why_unwritable()?)
        };
        let obstacles = store.each_shard(look).map_err(Fault::unreachable)?;
        // A front has no writer that would find out when writes work again.
        let is_failing = store.queue_status().is_failing().then_some("the last write failed");
        let obstacle = obstacles.into_iter().flatten().chain(is_failing).next();
        obstacle.filter(|_| !store.is_front()).map(Fault::plain).map_or(Ok(()), Err)
    };
    ("catalog", Box::new(probe))
}

/// A probe that passes if the stored content can be reached.
pub fn content_probe(store: StoreReader) -> (&'static str, Probe) {
    ("content", Box::new(move || store.probe_content().map_err(Fault::unreachable)))
}
