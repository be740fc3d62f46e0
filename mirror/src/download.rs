//! Brings bodies from the cache into the staging folder, several at once.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::{fs::File, io::Write, sync::Arc};

use futures_util::{StreamExt, stream};
use lcc_capi::Client;
use lcc_model::Sha256;

use crate::error::{At, Error};
use crate::{batch::Arrival, replica::Replica, worker::off_thread};

const AT_ONCE: usize = 16;
/// Most bodies are smaller, and so take one hop to a blocking thread.
const WRITE_SIZE: usize = 512 << 10;

/// Tells `arrived` the size of each body. Returns those that the cache no longer has.
pub async fn all(
    client: &Client,
    replica: &Arc<Replica>,
    arrivals: Vec<Arrival>,
    mut arrived: impl FnMut(u64),
) -> Result<Vec<Sha256>, Error> {
    // After a failure those under way are awaited, lest a late write disturb the next attempt.
    let failed = AtomicBool::new(false);
    let mut downloads = stream::iter(arrivals)
        .take_while(|_| std::future::ready(!failed.load(Relaxed)))
        .map(|arrival| async { (with_retry(client, replica, &arrival).await, arrival) })
        .buffer_unordered(AT_ONCE);
    let (mut gone, mut failure) = (Vec::new(), None);
    while let Some((outcome, arrival)) = downloads.next().await {
        match outcome {
            Ok(true) => arrived(arrival.size),
            Ok(false) => gone.push(arrival.sha256),
            Err(error) => {
                failed.store(true, Relaxed);
                failure.get_or_insert(error);
            }
        }
    }
    failure.map_or(Ok(gone), Err)
}

/// Among thousands of requests, one may meet a connection that is just closing.
async fn with_retry(
    client: &Client,
    replica: &Arc<Replica>,
    arrival: &Arrival,
) -> Result<bool, Error> {
    match one(client, replica, arrival).await {
        Err(Error::Cache(lcc_capi::Error::TryLater { retry_after: None, .. })) => {
            one(client, replica, arrival).await
        }
        outcome => outcome,
    }
}

async fn one(client: &Client, replica: &Arc<Replica>, arrival: &Arrival) -> Result<bool, Error> {
    let Arrival { id, sha256, size, .. } = *arrival;
    let Some(mut content) = client.content(sha256, size).await? else { return Ok(false) };
    let (mut file, mut ended) = (None::<File>, false);
    while !ended {
        let mut bytes = Vec::new();
        while !ended && bytes.len() < WRITE_SIZE {
            match content.piece().await? {
                Some(piece) => bytes.extend_from_slice(&piece),
                None => ended = true,
            }
        }
        let replica = replica.clone();
        let append = move || {
            let mut file = file.map_or_else(|| replica.staging.create(id), Ok)?;
            file.write_all(&bytes).at(replica.staging.path(id))?;
            Ok((!ended).then_some(file))
        };
        file = off_thread(append).await?;
    }
    Ok(true)
}
