//! Answering a ping, and holding it until its key is found.

use std::{net::IpAddr, path::PathBuf, sync::Arc, time::Duration};

use axum::http::StatusCode;
use lcc_bot::Bot;
use lcc_io::{Backoff, unblock};
use lcc_net::Problem;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;

use super::delivery::{Delivery, Undelivered};
use super::keys::{KeyState, KeyWatch, Keys};
use super::ping::{Ping, RawPing};
use super::{Config, held};
use crate::Intake;

/// How long a ping waits for the check of its key, before it is answered 202.
const KEY_CHECK_WAIT: Duration = Duration::from_secs(2);
/// The waits between attempts to deliver a held ping for which there is no room.
const RETRIES: Backoff = Backoff::new(Duration::from_secs(1), Duration::from_secs(60));

/// The state of the IndexNow routes.
pub struct PingHandler {
    keys: Arc<Keys>,
    delivery: Delivery,
    /// Where the files of held pings are.
    folder: PathBuf,
    max_url_length: usize,
    stop: CancellationToken,
}

impl PingHandler {
    /// Makes the handler, and holds again the pings that an earlier run left.
    pub async fn open(
        config: Config,
        intake: Intake,
        bot: Bot,
        stop: CancellationToken,
    ) -> lcc_store::Result<Arc<Self>> {
        let folder = intake.handles.folder.join("pings");
        let handler = Arc::new(Self {
            keys: Keys::new(bot, config.hold, stop.clone()),
            folder: folder.clone(),
            max_url_length: intake.config.max_url_length,
            delivery: Delivery::new(&config, intake),
            stop,
        });
        for (ping, file) in unblock(move || held::load(&folder)).await? {
            let key_watch = handler.keys.readmit(&ping);
            handler.clone().hold(ping, key_watch, Some(file));
        }
        Ok(handler)
    }

    /// Checks a ping, and returns the status to answer it with.
    pub async fn take(self: Arc<Self>, raw: RawPing, from: IpAddr) -> Result<StatusCode, Problem> {
        let ping = raw.check(self.max_url_length)?;
        self.delivery.check_size(&ping.urls)?;
        let key_watch = self.keys.admit(&ping, from)?;
        // This runs in a task of its own, since a client may hang up without waiting for the
        // answer.
        tokio::spawn(self.answer(ping, key_watch)).await.map_err(Problem::unavailable)?
    }

    /// Waits briefly for the key's check, and then delivers the ping, refuses it or saves it.
    async fn answer(
        self: Arc<Self>,
        ping: Ping,
        mut key_watch: KeyWatch,
    ) -> Result<StatusCode, Problem> {
        // If no check ends in time, the last result stands.
        timeout(KEY_CHECK_WAIT, key_watch.key_states.changed()).await.ok();
        let key_state = key_watch.key_states.borrow().clone();
        match key_state {
            KeyState::Proved(scope) => {
                self.delivery.deliver(scope, ping.urls).await?;
                Ok(StatusCode::OK)
            }
            KeyState::Failed(why) if key_watch.failed_before => {
                // Nothing is promised, but the key may still be on its way.
                self.hold(ping, key_watch, None);
                Err(Problem::forbidden(format_args!("the key is not valid: {why}")))
            }
            KeyState::Failed(_) | KeyState::Unchecked => {
                let (folder, copy) = (self.folder.clone(), ping.clone());
                let file = unblock(move || held::save(&folder, &copy)).await;
                self.hold(ping, key_watch, Some(file.map_err(Problem::unavailable)?));
                Ok(StatusCode::ACCEPTED)
            }
        }
    }

    /// Delivers a ping once its key is found. One that has a `file` was acknowledged, so it also
    /// waits for room.
    fn hold(self: Arc<Self>, ping: Ping, mut key_watch: KeyWatch, file: Option<PathBuf>) {
        tokio::spawn(self.stop.clone().run_until_cancelled_owned(async move {
            let mut failures = 0;
            while let Some(scope) = key_watch.proof().await {
                match self.delivery.deliver(scope, ping.urls.clone()).await {
                    Ok(()) => break,
                    Err(Undelivered::Later(_)) if file.is_some() => {
                        failures += 1;
                        sleep(RETRIES.after(failures)).await;
                    }
                    Err(refused) => {
                        let (site, reason) =
                            (ping.key.file.origin(), Problem::from(refused).detail);
                        tracing::info!(%site, ?reason, "a held ping was refused");
                        break;
                    }
                }
            }
            if let Some(file) = file {
                unblock(move || held::delete(&file)).await;
            }
        }));
    }
}
