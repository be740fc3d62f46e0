//! Following the feed, and starting the deliveries that it calls for.
//!
//! One process of a cluster does this, for as long as it renews the courier's lease in the catalog.
//! The dispatcher reads each change once, and the [`matcher`] says which subscriptions it concerns.
//! Each of those gets a [`run`]: a task that lasts until the subscription is up to date. The others
//! cost nothing. Each of the two feeds has a dispatcher, for the subscriptions to it.

mod lag;
mod matcher;
mod progress;
mod run;
mod turns;

use std::{sync::Arc, time::Duration};

use lcc_catalog::{Cursors, Lease, Selection};
use lcc_io::Blocking;
use lcc_model::{Rendition, SubscriptionId};
use lcc_store::Result;
use tokio::task::{JoinError, JoinSet};
use tokio::time::{MissedTickBehavior, interval, sleep, timeout};

pub use self::lag::Lags;
use self::matcher::{Matcher, Start};
use self::run::{PAUSE_AFTER_ERROR, Runner};
use crate::Handles;
use crate::state::Shared;

/// How often the list of subscriptions is checked for changes. A burst of them costs one reading.
const POLL: Duration = Duration::from_millis(200);
/// How often the cursors of idle subscriptions are saved.
const SAVE_INTERVAL: Duration = Duration::from_secs(60);
/// How long a stopping process tries to end its lease early.
const HAND_OVER_TIMEOUT: Duration = Duration::from_secs(5);
/// How many changes one read of the feed gives.
const PAGE: usize = 2000;

/// Dispatches under each lease that this process gets, until it is stopped.
pub async fn serve(shared: Arc<Shared>) {
    let (courier, stop) = (&shared.handles.courier, &shared.stop);
    let dispatch = async {
        while let Some(lease) = stop.run_until_cancelled(courier.acquired()).await {
            let runner = Arc::new(Runner::new(shared.clone(), lease));
            let [mut bytes, mut markdown] = Rendition::ALL
                .map(|rendition| Dispatcher::new(shared.clone(), lease, rendition, runner.clone()));
            tokio::select! {
                biased;
                () = stop.cancelled() => hand_over(&shared, [bytes, markdown]).await,
                () = courier.lost(lease) => {
                    tracing::warn!("no longer delivering subscriptions: the term was not renewed in time");
                }
                () = bytes.work() => {}
                () = markdown.work() => {}
            }
        }
    };
    tokio::join!(stop.run_until_cancelled(courier.run(stop)), dispatch);
}

/// Lets another process take over without waiting for the lease to end.
async fn hand_over(shared: &Shared, dispatchers: [Dispatcher; 2]) {
    let end = async {
        for dispatcher in dispatchers {
            dispatcher.finish().await?;
        }
        Result::<()>::Ok(shared.handles.courier.give_up().await?)
    };
    if !matches!(timeout(HAND_OVER_TIMEOUT, end).await, Ok(Ok(_))) {
        tracing::debug!("the courier's term is left to run out");
    }
}

/// The state of dispatching one feed under one lease.
struct Dispatcher {
    shared: Arc<Shared>,
    lease: Lease,
    rendition: Rendition,
    matcher: Matcher,
    /// The revision of the list of subscriptions that the matcher has.
    revision: Option<u64>,
    /// How far the matcher has been shown the feed. `None` while there are no subscriptions.
    read: Option<Cursors>,
    /// The cursor that was last saved for the idle subscriptions.
    saved: Option<Cursors>,
    runner: Arc<Runner>,
    runs: JoinSet<SubscriptionId>,
}

impl Dispatcher {
    fn new(shared: Arc<Shared>, lease: Lease, rendition: Rendition, runner: Arc<Runner>) -> Self {
        Self {
            runner,
            rendition,
            shared,
            lease,
            matcher: Matcher::default(),
            revision: None,
            read: None,
            saved: None,
            runs: JoinSet::new(),
        }
    }

    /// Follows the feed and the list of subscriptions. It never returns.
    async fn work(&mut self) {
        let mut head = self.shared.handles.reader.feed().watch(self.rendition);
        let [mut poll, mut upkeep] = [POLL, SAVE_INTERVAL].map(interval);
        poll.set_missed_tick_behavior(MissedTickBehavior::Delay);
        upkeep.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            let done = tokio::select! {
                _ = head.changed(), if self.read.is_some() => self.read_feed().await,
                _ = poll.tick() => self.reload_subscriptions().await,
                _ = upkeep.tick() => self.save_idle_cursors().await,
                Some(ended) = self.runs.join_next() => {
                    self.run_ended(ended);
                    Ok(())
                }
            };
            if let Err(error) = done {
                tracing::warn!(%error, "cannot look for changes to deliver");
                sleep(PAUSE_AFTER_ERROR).await;
                head.mark_changed();
            }
        }
    }

    fn start(&mut self, starts: impl IntoIterator<Item = Start>) {
        for start in starts {
            self.runs.spawn(self.runner.clone().run(start));
        }
    }

    /// Tells the matcher that a run has ended, and starts another if one is due. A run is aborted
    /// only along with the dispatcher, so an error is a panic.
    fn run_ended(&mut self, ended: Result<SubscriptionId, JoinError>) {
        let id = ended.unwrap_or_else(|error| std::panic::resume_unwind(error.into_panic()));
        let again = self.matcher.run_ended(id);
        self.start(again);
    }

    /// Reads the list of subscriptions if it has changed, and starts a run for each new one.
    async fn reload_subscriptions(&mut self) -> Result<()> {
        let (handles, known, rendition) = (&self.shared.handles, self.revision, self.rendition);
        let Some(list) =
            handles.run(move |handles| handles.subscriptions.active(rendition, known)).await?
        else {
            return Ok(());
        };
        // The head is read before the first run starts, so any change that a run misses is read
        // here.
        self.read = match self.read.clone() {
            _ if list.entries.is_empty() => None,
            None => Some(handles.run(move |handles| handles.reader.head(rendition)).await?),
            read => read,
        };
        let has_outdated = handles.run(|handles| handles.subscriptions.has_outdated()).await?;
        self.revision = Some(list.revision);
        let new = self.matcher.replace(list.entries);
        self.start(new);
        if has_outdated {
            let all = self.matcher.wake_all(&Cursors::default());
            self.start(all);
        }
        Ok(())
    }

    /// Shows the matcher the feed up to its head.
    async fn read_feed(&mut self) -> Result<()> {
        let (handles, rendition) = (self.shared.handles.clone(), self.rendition);
        // A run begins from here: a later page may have a document that changed in an earlier one.
        let Some(since) = self.read.clone() else { return Ok(()) };
        while let Some(from) = self.read.clone() {
            let page = handles.run(move |handles| {
                handles.reader.changes_since(
                    &Selection { rendition, ..Selection::default() },
                    &from,
                    PAGE,
                )
            });
            let (starts, read, more) = match page.await? {
                Ok(page) => (
                    self.matcher
                        .wake_matching(page.changes.iter().map(|change| change.url()), &since),
                    page.cursors,
                    page.more,
                ),
                // The dispatcher's cursor has expired. Each run finds out whether its own has too.
                Err(_expired) => {
                    let head = handles.run(move |handles| handles.reader.head(rendition)).await?;
                    (self.matcher.wake_all(&since), head, false)
                }
            };
            self.read = Some(read);
            self.start(starts);
            if !more {
                break;
            }
        }
        Ok(())
    }

    /// Moves the cursors of idle subscriptions along, or they would expire.
    async fn save_idle_cursors(&mut self) -> Result<()> {
        self.read_feed().await?;
        let (lease, idle) = (self.lease, self.matcher.idle());
        let moved = self.read.clone().filter(|_| self.read != self.saved);
        let save = move |handles: &Handles| {
            if let Some(cursor) = moved {
                handles.subscriptions.skip_to(lease, &idle, &cursor)?;
            }
            handles.subscriptions.remove_expired()
        };
        self.shared.handles.run(save).await?;
        self.saved = self.read.clone();
        Ok(())
    }

    /// Saves what it knows, and ends its runs.
    async fn finish(mut self) -> Result<()> {
        while let Some(ended) = self.runs.try_join_next() {
            self.run_ended(ended);
        }
        self.save_idle_cursors().await?;
        self.runs.shutdown().await;
        Ok(())
    }
}
