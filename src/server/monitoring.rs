//! What every serving process tells of itself, whichever parts it runs.

use std::time::Duration;

use jiff::Timestamp;
use lcc_console::Node;
use lcc_net::metrics::{Reading, Responses};
use lcc_store::{Gauges, NodeId, Store};
use prometheus_client::metrics::info::Info;
use tokio_util::sync::CancellationToken;

/// A node that has a catalog and nothing else. Each part adds its own metrics and probes.
pub fn node(store: &Store, leaving: CancellationToken) -> (Node, Responses) {
    let (mut metrics, started) = (lcc_console::registry(), Timestamp::now().as_second() as f64);
    metrics.register("build", "The version", Info::new([("version", env!("CARGO_PKG_VERSION"))]));
    metrics.register("start_time_seconds", "When the process started", Reading(move || started));
    let responses = Responses::register(&mut metrics);
    let node = Node {
        id: NodeId::OUTSIDE,
        gauges: Box::new(Gauges::default),
        spooled: Box::new(|_| 0),
        metrics,
        probes: vec![lcc_console::catalog_probe(store.clone())],
        leaving,
    };
    (node, responses)
}

/// Gives a load balancer time to see that `/readyz` fails, while requests are still answered.
pub async fn take_leave(leaving: &CancellationToken, delay: Duration) {
    leaving.cancel();
    tokio::time::sleep(delay).await;
}
