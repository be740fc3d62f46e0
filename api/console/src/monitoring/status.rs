//! `/healthz` and `/v1/status`.

use axum::{Json, extract::State, response::IntoResponse};
use lcc_auth::Reader;
use lcc_catalog::{NodeGauges, NodeId};
use lcc_model::{ProviderId, Status};
use lcc_net::{NoQuery, Problem};
use lcc_store::StoreReader;

use crate::state::Console;

/// Whether the process answers
#[utoipa::path(get, path = "/healthz", security(()),
    responses((status = 200, description = "It does", body = String)))]
pub async fn health(State(console): State<Console>, _: NoQuery) -> impl IntoResponse {
    let uns_port = console.node.uns_port.map(|port| [(lcc_net::UNS_PORT, port)]);
    ([(lcc_net::CACHE_ID, console.node.cache_id)], uns_port, "ok\n")
}

/// What the cache holds, and has yet to fetch
#[utoipa::path(get, path = "/v1/status",
    responses((status = 200, description = "The counters", body = Status)))]
pub async fn status(
    State(console): State<Console>,
    reader: Reader,
    _: NoQuery,
) -> Result<Json<Status>, Problem> {
    match reader.providers().map(Vec::from) {
        None => whole(&console).await.map(Json),
        Some(providers) => {
            let (node, own) =
                (console.node.id, providers.iter().map(|id| (console.node.spooled)(*id)));
            let spooled = own.sum();
            console
                .read_in_time(move |store| share(store, &providers, node, spooled))
                .await
                .map(Json)
        }
    }
}

/// The status of the whole cache, summed over its processes and any sub-caches.
pub async fn whole(console: &Console) -> Result<Status, Problem> {
    let (node, mut own) = (console.node.id, (console.node.gauges)());
    let status = console.read_in_time(move |store| {
        let mut all = Status::default();
        store.each_shard(|shard| {
            // The spools are read first, so that a URL on its way to the queue is counted at least once.
            let NodeGauges { fetching, spooled, robots } =
                shard.queue_status().add_other_nodes(node, std::mem::take(&mut own))?;
            let Status { providers, documents, bytes, stored_bytes, queue, extracting, .. } =
                shard.queue_status().status()?;
            all.providers += providers;
            all.documents += documents;
            all.bytes += bytes;
            all.stored_bytes += stored_bytes;
            all.queue.waiting += queue.waiting.saturating_sub(fetching);
            all.queue.fetching += fetching.min(queue.waiting);
            all.queue.spooled += spooled;
            all.extracting += extracting;
            all.robots.extend(robots);
            Ok(())
        })?;
        Ok(all)
    });
    status.await
}

/// The status of only these providers, for a token that is limited to them. `spooled` counts their
/// URLs in this process's spool.
fn share(
    store: &StoreReader,
    providers: &[ProviderId],
    node: NodeId,
    spooled: u64,
) -> lcc_store::Result<Status> {
    let mut status = Status::default();
    status.queue.spooled = spooled;
    for id in providers {
        let elsewhere = store
            .each_shard(|shard| Ok(shard.queue_status().spooled_elsewhere(node, Some(*id))?))?;
        status.queue.spooled += elsewhere.into_iter().sum::<u64>();
        for provider in store.each_shard(|shard| shard.provider(*id))?.into_iter().flatten() {
            status.providers += 1;
            status.documents += provider.documents;
            status.bytes += provider.bytes;
            status.extracting += provider.extracting;
            status.queue.waiting += provider.waiting;
        }
    }
    Ok(status)
}
