//! The metrics and readiness probes that every serving process has, whichever roles it runs.

use std::time::Duration;

use jiff::Timestamp;
use lcc_catalog::{NodeGauges, NodeId};
use lcc_console::Node;
use lcc_io::Blocking;
use lcc_net::metrics::{LiveGauge, Responses};
use lcc_store::Store;
use prometheus_client::metrics::info::Info;
use tokio_util::sync::CancellationToken;

/// A node with only the catalog's probe and the basic metrics, and the counter of HTTP responses.
/// Each part adds its own metrics and probes.
pub async fn node(
    store: &Store,
    draining: CancellationToken,
) -> lcc_catalog::Result<(Node, Responses)> {
    let cache_id = store.catalog.shard_map().run(|map| map.first_id()).await?;
    let (mut metrics, started) = (lcc_console::registry(), Timestamp::now().as_second() as f64);
    metrics.register("build", "The version", Info::new([("version", env!("CARGO_PKG_VERSION"))]));
    metrics.register("start_time_seconds", "When the process started", LiveGauge(move || started));
    let responses = Responses::register(&mut metrics);
    let node = Node {
        id: NodeId::OUTSIDE,
        cache_id,
        uns_port: None,
        gauges: Box::new(NodeGauges::default),
        spooled: Box::new(|_| 0),
        metrics,
        probes: vec![lcc_console::catalog_probe(store.reader())],
        draining,
    };
    Ok((node, responses))
}

/// Makes `/readyz` fail, and gives a load balancer `delay` to notice while requests are still
/// answered.
pub async fn drain(draining: &CancellationToken, delay: Duration) {
    draining.cancel();
    tokio::time::sleep(delay).await;
}
