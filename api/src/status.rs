use axum::{Json, extract::State};
use lcc_model::{ProviderId, QueueStatus, Status};
use lcc_net::{NoQuery, Problem};
use lcc_store::{Gauges, Store};

use crate::{Api, access::Reader, storage};

pub async fn health(_: NoQuery) -> &'static str {
    "ok\n"
}

pub async fn status(
    State(api): State<Api>,
    reader: Reader,
    _: NoQuery,
) -> Result<Json<Status>, Problem> {
    match reader.providers().map(Vec::from) {
        None => whole(&api).await.map(Json),
        Some(providers) => {
            api.store.run(move |store| share(store, &providers)).await.map(Json).map_err(storage)
        }
    }
}

pub async fn whole(api: &Api) -> Result<Status, Problem> {
    let (node, own) = (api.node.id, (api.node.gauges)());
    let status = api.store.run(move |store| {
        // The spools are read first, so that a URL on its way to the queue is counted at least once.
        let Gauges { fetching, spooled, robots } = store.catalog.add_other_nodes(node, own)?;
        let status = store.catalog.status()?;
        let fetching = fetching.min(status.queue.waiting);
        Ok(Status {
            queue: QueueStatus { waiting: status.queue.waiting - fetching, fetching, spooled },
            robots,
            ..status
        })
    });
    status.await.map_err(storage)
}

/// What a token that is limited to some providers may know.
fn share(store: &Store, providers: &[ProviderId]) -> lcc_store::Result<Status> {
    let mut status = Status::default();
    for id in providers {
        if let Some(provider) = store.catalog.provider(*id)? {
            status.providers += 1;
            status.documents += provider.documents;
            status.bytes += provider.bytes;
            status.queue.waiting += provider.waiting;
        }
    }
    Ok(status)
}
