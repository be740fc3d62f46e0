//! Running the worker, in the one process of a cluster that leads.
//!
//! Two that both believe that they lead do no harm: a turn commits only if the news that it has read
//! is still unread, and what it asks for follows from the rows as they are then.

use std::time::Duration;

use lcc_catalog::TracksHandle;
use lcc_io::unblock;
use lcc_qm::Queue;
use lcc_store::Bodies;
use tokio::sync::watch;
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;

use crate::plan::Config;
use crate::worker::Worker;

/// How often it looks for what another process has started or committed.
const POLL: Duration = Duration::from_millis(250);
const PAUSE_AFTER_ERROR: Duration = Duration::from_secs(1);

/// What the tracker may touch.
pub struct Handles {
    pub tracks: TracksHandle,
    pub bodies: Bodies,
    pub queue: Queue,
}

/// Tracks until `stop`, whenever `leads` is true.
pub async fn run(
    config: Config,
    handles: Handles,
    mut leads: watch::Receiver<bool>,
    stop: CancellationToken,
) {
    let (tracks, mut news) = (handles.tracks.clone(), handles.tracks.watch());
    let (mut worker, mut has_led, mut was_failing) = (Worker::new(config, handles), false, false);
    loop {
        has_led &= *leads.borrow();
        let leading = async { leads.wait_for(|leads| *leads).await.is_ok() };
        if stop.run_until_cancelled(leading).await != Some(true) {
            return stop.cancelled().await;
        }
        news.mark_unchanged();
        let tracks = tracks.clone();
        let result;
        (result, worker) = unblock(move || {
            let result = if has_led { Ok(()) } else { tracks.wake_outdated(&worker.settings()) };
            (result.map_err(Into::into).and_then(|()| worker.step()), worker)
        })
        .await;
        if let (Err(error), false) = (&result, was_failing) {
            tracing::warn!(%error, "tracking failed, and will be tried again");
        }
        (was_failing, has_led) = (result.is_err(), has_led || result.is_ok());
        let pause = async {
            match result {
                Ok(Some(Duration::ZERO)) => {}
                Ok(wait) => {
                    drop(tokio::time::timeout(wait.unwrap_or(POLL).min(POLL), news.changed()).await)
                }
                Err(_) => sleep(PAUSE_AFTER_ERROR).await,
            }
        };
        stop.run_until_cancelled(pause).await;
    }
}
