//! `/metrics`: what the parts of this process have counted, and the state of the whole cache.

use axum::extract::State;
use axum::http::header;
use axum::response::{IntoResponse, Response};
use lcc_auth::Reader;
use lcc_io::unblock;
use lcc_model::{Machine, Status};
use lcc_net::{NoQuery, Problem, metrics::LiveGauge};
use lcc_store::{StoreReader, Vitals};
use prometheus_client::encoding::prometheus_text::{CONTENT_TYPE, encode};
use prometheus_client::metrics::{family::Family, gauge::ConstGauge, gauge::Gauge};
use prometheus_client::registry::Registry;

use super::{provider_metrics::ProviderMetrics, status};
use crate::state::Console;

/// An empty registry, whose names will begin `lcc_`.
pub fn registry() -> Registry {
    Registry::with_prefix("lcc")
}

/// Metrics for Prometheus
#[utoipa::path(get, path = "/metrics",
    responses((status = 200, description = "In its text format", body = String)))]
pub async fn metrics(
    State(console): State<Console>,
    reader: Reader,
    _: NoQuery,
) -> Result<Response, Problem> {
    if reader.providers().is_some() && !console.config.public_read {
        let detail = "the metrics are of the whole cache, and this token reads only some providers";
        return Err(Problem::forbidden(detail));
    }
    let mut now = registry();
    // An error is passed over: the process's own counts matter most when its catalog is down.
    let state = read(&console).await.ok();
    gauge(&mut now, "catalog_up", "Whether the catalog can be read", state.is_some().into());
    if let Some((status, vitals)) = state {
        describe(&mut now, &status, vitals);
        let admin = console.handles.admin.clone();
        if let Ok(Ok(providers)) =
            console.read_in_time(move |_| Ok(ProviderMetrics::read(&admin))).await
        {
            providers.register(&mut now);
        }
    }
    let store = console.handles.reader.clone();
    let (disk, room) = unblock(move || (disk_space(&store), store.space().room())).await;
    if let Some((free, size)) = disk {
        gauge(&mut now, "disk_free_bytes", "Free space on the data folder's disk", free);
        gauge(&mut now, "disk_size_bytes", "The size of that disk", size);
        gauge(
            &mut now,
            "disk_reserve_bytes",
            "The free space at which fetching stops",
            room.reserve,
        );
    }
    let mut text = String::new();
    encode(&mut text, &now)
        .and_then(|()| encode(&mut text, &console.node.metrics))
        .map_err(Problem::unavailable)?;
    Ok(([(header::CONTENT_TYPE, CONTENT_TYPE)], text).into_response())
}

/// The figures that come from the catalog.
async fn read(console: &Console) -> Result<(Status, Vitals), Problem> {
    Ok((status::whole(console).await?, console.read_in_time(StoreReader::vitals).await?))
}

/// The free bytes of the data folder's file system, and all of them.
pub fn disk_space(store: &StoreReader) -> Option<(u64, u64)> {
    let disk = rustix::fs::statvfs(store.folder()).ok()?;
    Some((disk.f_bavail * disk.f_frsize, disk.f_blocks * disk.f_frsize))
}

fn gauge(registry: &mut Registry, name: &str, help: &str, value: u64) {
    registry.register(name, help, ConstGauge::new(value));
}

/// Adds the catalog's figures to `registry`, as gauges.
fn describe(registry: &mut Registry, status: &Status, vitals: Vitals) {
    let robots = |count: fn(&Machine) -> u64| status.robots.iter().map(count).sum();
    for (name, help, value) in [
        ("providers", "Providers", status.providers),
        ("documents", "Live documents", status.documents),
        ("document_bytes", "The size of the live documents", status.bytes),
        ("stored_bytes", "The size of the packs", status.stored_bytes),
        ("feed_position", "The position of the latest change", vitals.feed_position),
        ("extracting", "Changes whose Markdown is not yet in its feed", status.extracting),
        ("origins_paused", "Sites that are paused for failing", vitals.paused_origins),
        ("removals_held", "URLs that are said to be gone, and are kept so far", vitals.held_urls),
        ("robot_slots", "Requests that the robots can make at once", robots(|it| it.slots)),
        ("robot_slots_busy", "Requests that they are making", robots(|it| it.busy)),
        ("subscriptions", "Subscriptions", vitals.subscriptions),
        ("subscriptions_failing", "Those whose last delivery failed", vitals.failing_subscriptions),
    ] {
        gauge(registry, name, help, value);
    }

    let (queue, urls) = (status.queue, Family::<_, Gauge>::default());
    for (state, count) in
        [("waiting", queue.waiting), ("fetching", queue.fetching), ("spooled", queue.spooled)]
    {
        urls.get_or_create(&[("state", state)]).set(count.cast_signed());
    }
    registry.register("queue_urls", "URLs that are acknowledged but not finished", urls);
    let age = LiveGauge::age(move || vitals.oldest_notice);
    registry.register("queue_oldest_age_seconds", "The longest wait at the queue's front", age);
}
