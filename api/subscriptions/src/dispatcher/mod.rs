//! Following the feed, and starting the deliveries that it calls for.
//!
//! One process of a cluster does this, for as long as it renews its term: a lease in the catalog.
//! The dispatcher reads each change once, and the [`matcher`] says which subscriptions it concerns.
//! Each of those gets a [`run`]: a task that lasts until the subscription is up to date. The others
//! cost nothing.

mod lag;
mod matcher;
mod progress;
mod run;

use std::{sync::Arc, time::Duration};

use lcc_model::SubscriptionId;
use lcc_store::{Cursors, Result, Selection, Store, Term};
use tokio::task::{JoinError, JoinSet};
use tokio::time::{Instant, MissedTickBehavior, interval, sleep, timeout, timeout_at};

pub use self::lag::Lags;
use self::matcher::{Matcher, Start};
use self::run::{PAUSE_AFTER_ERROR, Runner};
use crate::state::Shared;

/// How often the list of subscriptions is checked for changes, and a free term is asked for.
const POLL: Duration = Duration::from_millis(200);
/// How often the cursors of idle subscriptions are saved.
const SAVE_INTERVAL: Duration = Duration::from_secs(60);
/// How long a stopping process tries to end its term early.
const HAND_OVER_TIMEOUT: Duration = Duration::from_secs(5);
/// How many changes one read of the feed gives.
const PAGE: usize = 2000;

/// Dispatches during each term that this process gets, until it is stopped.
pub async fn serve(shared: Arc<Shared>) {
    let (lease, stop) = (shared.config.term, &shared.stop);
    while let Some((term, ends)) = stop.run_until_cancelled(await_term(&shared.store, lease)).await
    {
        let mut dispatcher = Dispatcher::new(shared.clone(), term);
        tokio::select! {
            biased;
            () = stop.cancelled() => dispatcher.hand_over().await,
            () = keep_term(&shared.store, term, lease, ends) => {
                tracing::warn!("no longer delivering subscriptions: the term was not renewed in time");
            }
            () = dispatcher.work() => {}
        }
    }
}

/// Waits until this process has a term. Also returns when the term ends by this process's clock,
/// which is no later than by the catalog's.
async fn await_term(store: &Store, lease: Duration) -> (Term, Instant) {
    loop {
        let asked = Instant::now();
        match store.run(move |store| store.catalog.begin_term(lease)).await {
            Ok(Some(term)) => return (term, asked + lease),
            Ok(None) => {}
            Err(error) => tracing::debug!(%error, "cannot ask to deliver subscriptions"),
        }
        sleep(POLL).await;
    }
}

/// Renews the term again and again, and returns once it is lost.
async fn keep_term(store: &Store, term: Term, lease: Duration, mut ends: Instant) {
    if !store.catalog.is_shared() {
        return std::future::pending().await;
    }
    loop {
        let renewal = async {
            sleep(lease / 5).await;
            (Instant::now(), store.run(move |store| store.catalog.renew_term(term, lease)).await)
        };
        match timeout_at(ends, renewal).await {
            Ok((asked, Ok(true))) => ends = asked + lease,
            Ok((_, Err(error))) => tracing::debug!(%error, "cannot renew the courier's term"),
            Ok((_, Ok(false))) | Err(_) => return,
        }
    }
}

/// The state of dispatching during one term.
struct Dispatcher {
    shared: Arc<Shared>,
    term: Term,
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
    fn new(shared: Arc<Shared>, term: Term) -> Self {
        Self {
            runner: Arc::new(Runner::new(shared.clone(), term)),
            shared,
            term,
            matcher: Matcher::default(),
            revision: None,
            read: None,
            saved: None,
            runs: JoinSet::new(),
        }
    }

    /// Follows the feed and the list of subscriptions. It never returns.
    async fn work(&mut self) {
        let mut head = self.shared.store.catalog.watch_feed();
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
        let (store, known) = (&self.shared.store, self.revision);
        let Some(list) = store.run(move |store| store.catalog.roster(known)).await? else {
            return Ok(());
        };
        // The head is read before the first run starts, so any change that a run misses is read
        // here.
        self.read = match self.read.clone() {
            _ if list.entries.is_empty() => None,
            None => Some(store.run(Store::head).await?),
            read => read,
        };
        self.revision = Some(list.revision);
        let new = self.matcher.replace(list.entries);
        self.start(new);
        Ok(())
    }

    /// Shows the matcher the feed up to its head.
    async fn read_feed(&mut self) -> Result<()> {
        let store = self.shared.store.clone();
        while let Some(since) = self.read.clone() {
            let from = since.clone();
            let page =
                store.run(move |store| store.changes_since(&Selection::default(), &from, PAGE));
            let (starts, read, more) = match page.await? {
                Ok(page) => (
                    self.matcher
                        .wake_matching(page.changes.iter().map(|change| change.url()), &since),
                    page.cursors,
                    page.more,
                ),
                // The dispatcher's cursor has expired. Each run finds out whether its own has too.
                Err(_expired) => {
                    let head = store.run(Store::head).await?;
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
        let (term, idle) = (self.term, self.matcher.idle());
        let moved = self.read.clone().filter(|_| self.read != self.saved);
        let save = move |store: &Store| {
            if let Some(cursor) = moved {
                store.catalog.skip_to(term, &idle, &cursor)?;
            }
            store.catalog.expire_subscriptions()
        };
        self.shared.store.run(save).await?;
        self.saved = self.read.clone();
        Ok(())
    }

    /// Lets another process take over without waiting for the term to end.
    async fn hand_over(mut self) {
        let (store, term) = (self.shared.store.clone(), self.term);
        let end = async {
            while let Some(ended) = self.runs.try_join_next() {
                self.run_ended(ended);
            }
            self.save_idle_cursors().await?;
            self.runs.shutdown().await;
            store.run(move |store| store.catalog.renew_term(term, Duration::ZERO)).await
        };
        if !matches!(timeout(HAND_OVER_TIMEOUT, end).await, Ok(Ok(_))) {
            tracing::debug!("the courier's term is left to run out");
        }
    }
}
