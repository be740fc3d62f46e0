//! Answering a ping, and holding it until its key is found.

use std::{net::IpAddr, path::PathBuf, sync::Arc, time::Duration};

use axum::http::StatusCode;
use lcc_bot::Bot;
use lcc_io::{Backoff, unblock};
use lcc_model::Prefix;
use lcc_net::Problem;
use tokio::time::{sleep, timeout};
use tokio_util::sync::CancellationToken;

use super::delivery::{Delivery, Undelivered};
use super::forward::Forwarder;
use super::keys::{KeyState, KeyWatch, Keys};
use super::ping::{Ping, RawPing};
use super::{Config, ping_files};
use crate::Intake;

/// How long a ping waits for the check of its key, before it is answered 202.
const KEY_CHECK_WAIT: Duration = Duration::from_secs(2);
/// The waits between attempts to deliver a held ping for which there is no room.
const RETRIES: Backoff = Backoff::new(Duration::from_secs(1), Duration::from_secs(60));

/// The state of the IndexNow routes.
pub struct PingHandler {
    keys: Arc<Keys>,
    delivery: Delivery,
    forwarder: Forwarder,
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
        let forwarder = Forwarder::start(&config, &intake.handles.folder, &bot, &stop).await?;
        let handler = Arc::new(Self {
            forwarder,
            keys: Keys::new(bot, config.hold, stop.clone()),
            folder: folder.clone(),
            max_url_length: intake.config.max_url_length,
            delivery: Delivery::new(&config, intake),
            stop,
        });
        let load = move || {
            let mut held = Vec::new();
            ping_files::load(&folder, |ping, file| held.push((ping, file))).map(|()| held)
        };
        for (ping, file) in unblock(load).await? {
            let key_watch = handler.keys.readmit(&ping);
            handler.clone().hold(ping, key_watch, Some(file));
        }
        Ok(handler)
    }

    /// Checks a ping, and returns the status to answer it with. One with `noreping` is not passed on.
    pub async fn take(
        self: Arc<Self>,
        raw: RawPing,
        noreping: bool,
        from: IpAddr,
    ) -> Result<StatusCode, Problem> {
        let mut ping = raw.check(self.max_url_length)?;
        ping.sender = ping.sender.filter(|_| !noreping);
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
                self.delivery.deliver(scope, ping.urls.clone()).await?;
                self.forwarder.add(&ping).await.map_err(Problem::unavailable)?;
                Ok(StatusCode::OK)
            }
            KeyState::Failed(why) if key_watch.failed_before => {
                // Nothing is promised, but the key may still be on its way.
                self.hold(ping, key_watch, None);
                Err(Problem::forbidden(format_args!("the key is not valid: {why}")))
            }
            KeyState::Failed(_) | KeyState::Unchecked => {
                let (folder, copy) = (self.folder.clone(), ping.clone());
                let file = unblock(move || ping_files::save(&folder, &copy)).await;
                self.hold(ping, key_watch, Some(file.map_err(Problem::unavailable)?));
                Ok(StatusCode::ACCEPTED)
            }
        }
    }

    /// Delivers a ping once its key is found. One that has a `file` was acknowledged, so it also
    /// waits for room.
    fn hold(self: Arc<Self>, ping: Ping, mut key_watch: KeyWatch, file: Option<PathBuf>) {
        tokio::spawn(self.stop.clone().run_until_cancelled_owned(async move {
            if let Some(scope) = key_watch.proof().await {
                let is_taken = self.deliver_held(&ping, scope, file.is_some()).await;
                // Its sender may have been told that it was accepted, even if this cache has no room.
                if (is_taken || file.is_some())
                    && let Err(error) = self.forwarder.add(&ping).await
                {
                    return tracing::error!(%error, "a ping is not passed on until the next start");
                }
            }
            if let Some(file) = file {
                unblock(move || ping_files::delete(&file)).await;
            }
        }));
    }

    /// Delivers a ping whose key was found late, and returns whether it was taken.
    async fn deliver_held(&self, ping: &Ping, scope: Prefix, waits_for_room: bool) -> bool {
        let mut failures = 0;
        loop {
            match self.delivery.deliver(scope.clone(), ping.urls.clone()).await {
                Ok(()) => return true,
                Err(Undelivered::Later(_)) if waits_for_room => failures += 1,
                Err(refused) => {
                    let (site, reason) = (ping.key.file.origin(), Problem::from(refused).detail);
                    tracing::info!(%site, ?reason, "a held ping was refused");
                    return false;
                }
            }
            sleep(RETRIES.after(failures)).await;
        }
    }
}
