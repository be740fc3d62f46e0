//! Keys that were found on their sites, and the search for the others.

use std::{collections::HashMap, net::IpAddr, sync::Arc, time::Duration};

use lcc_bot::Bot;
use lcc_model::{Prefix, Secret};
use lcc_net::{Limiter, Problem, network};
use lcc_registration::{Quoting, prove};
use parking_lot::Mutex;
use tokio::sync::{Notify, OwnedSemaphorePermit, Semaphore, watch};
use tokio::time::{Instant, sleep, timeout};
use tokio_util::sync::CancellationToken;

use super::ping::{Key, Ping};

/// How long a key that was found is trusted. One that is taken off its site works for this much
/// longer.
const TRUSTED_FOR: Duration = Duration::from_secs(600);
/// How many found keys are remembered.
const MOST_PROVED: usize = 10_000;
/// The shortest time between two checks of one key, however many pings come.
const SHORTEST_PAUSE: Duration = Duration::from_secs(1);
/// How much longer the next check is put off at most, when no ping comes.
const LONGEST_PAUSE: Duration = Duration::from_secs(15);

// Anyone can send a ping, so those with an unchecked key are charged to a budget, in KiB.
/// The charge for searching for a key, which is high because it sends requests.
const KEY_COST: u32 = 64;
/// The smallest charge for a ping, which is one block of the disk.
const LEAST_COST: u32 = 4;
/// The budget of all clients together.
const BUDGET: usize = 64 << 10;
/// The budget of one client.
const CLIENT_BUDGET: u32 = 12 << 10;
/// How often a client gets one KiB of its budget back.
const CLIENT_REFILL: Duration = Duration::from_millis(50);

/// Checks keys against their sites, and remembers the good ones.
pub struct Keys {
    bot: Bot,
    /// How long a key is searched for.
    hold: Duration,
    state: Mutex<State>,
    budget: Arc<Semaphore>,
    clients: Limiter<IpAddr>,
    /// Limits the checks of each host, so that pings cannot be turned against a stranger's site.
    checks: Limiter<String>,
    stop: CancellationToken,
}

/// The keys that are known to be good, and those that are being searched for.
#[derive(Default)]
struct State {
    /// Each good key, with the folder that it speaks for and when it was found.
    proved: HashMap<Key, (Prefix, Instant)>,
    searches: HashMap<Key, Search>,
}

/// The search for one key, which all the pings with that key share.
#[derive(Clone, Default)]
struct Search {
    key_state: watch::Sender<KeyState>,
    /// Notified by each further ping, which brings the next check forward.
    pinged: Arc<Notify>,
}

/// What the latest check of a key found.
#[derive(Clone, Default)]
pub enum KeyState {
    #[default]
    Unchecked,
    /// The key was not on its site, for this reason.
    Failed(String),
    /// The key is good for this folder.
    Proved(Prefix),
}

/// One ping's view of the search for its key. The ping is charged to the budget until this is
/// dropped.
pub struct KeyWatch {
    /// Closed when the search for the key has ended.
    pub key_states: watch::Receiver<KeyState>,
    /// True if a check had failed before this ping came. The ping's own check may end at any moment
    /// after that, so it cannot be read from `key_states`.
    pub failed_before: bool,
    _cost: Option<OwnedSemaphorePermit>,
}

impl Keys {
    pub fn new(bot: Bot, hold: Duration, stop: CancellationToken) -> Arc<Self> {
        Arc::new(Self {
            bot,
            hold,
            state: Mutex::default(),
            budget: Semaphore::new(BUDGET).into(),
            clients: Limiter::new(CLIENT_BUDGET, CLIENT_REFILL),
            checks: Limiter::new(30, Duration::from_secs(1)),
            stop,
        })
    }

    /// Starts or joins the search for the ping's key, unless the key was found lately. Refuses the
    /// ping if a budget is used up.
    pub fn admit(self: &Arc<Self>, ping: &Ping, from: IpAddr) -> Result<KeyWatch, Problem> {
        let too_many =
            |wait| Problem::too_many("too many URLs wait for their key to be checked", wait);
        self.enter(ping, |cost| {
            let paid = self.pay(cost).ok_or_else(|| too_many(LONGEST_PAUSE))?;
            self.clients.take(network(from), cost).map(|()| Some(paid)).map_err(too_many)
        })
    }

    /// Like [`Self::admit`], for a ping that an earlier run acknowledged and that no limit may
    /// refuse.
    pub fn readmit(self: &Arc<Self>, ping: &Ping) -> KeyWatch {
        let Ok(key_watch) =
            self.enter(ping, |cost| Ok::<_, std::convert::Infallible>(self.pay(cost)));
        key_watch
    }

    /// Charges `cost` to the common budget, if it has that much left.
    fn pay(&self, cost: u32) -> Option<OwnedSemaphorePermit> {
        self.budget.clone().try_acquire_many_owned(cost).ok()
    }

    /// Starts or joins the search for a ping's key. `pay` is asked for the cost, and may refuse.
    fn enter<E>(
        self: &Arc<Self>,
        Ping { key, urls, .. }: &Ping,
        pay: impl FnOnce(u32) -> Result<Option<OwnedSemaphorePermit>, E>,
    ) -> Result<KeyWatch, E> {
        let state = &mut *self.state.lock();
        if let Some((scope, _)) = state.proved.get(key).filter(|(_, at)| at.elapsed() < TRUSTED_FOR)
        {
            let (_, key_states) = watch::channel(KeyState::Proved(scope.clone()));
            return Ok(KeyWatch { failed_before: false, key_states, _cost: None });
        }
        let bytes: usize = urls.iter().map(|url| url.as_str().len() + 64).sum();
        let cost = LEAST_COST.max(bytes.div_ceil(1024) as u32);
        if let Some(search) = state.searches.get(key) {
            let key_states = search.key_state.subscribe();
            let failed_before = matches!(*key_states.borrow(), KeyState::Failed(_));
            let key_watch = KeyWatch { failed_before, key_states, _cost: pay(cost)? };
            search.pinged.notify_one();
            return Ok(key_watch);
        }
        let (mut paid, search) = (pay(cost + KEY_COST)?, Search::default());
        let key_cost = paid.as_mut().and_then(|paid| paid.split(KEY_COST as usize));
        let key_watch = KeyWatch {
            failed_before: false,
            key_states: search.key_state.subscribe(),
            _cost: paid,
        };
        state.searches.insert(key.clone(), search.clone());
        let (keys, key) = (self.clone(), key.clone());
        tokio::spawn(self.stop.clone().run_until_cancelled_owned(async move {
            let found = keys.find(&key, &search).await;
            keys.settle(key, found);
            drop(key_cost);
        }));
        Ok(key_watch)
    }

    /// Looks for a key until it is found or its time is up.
    async fn find(&self, key: &Key, Search { key_state, pinged }: &Search) -> Option<Prefix> {
        let (host, secret) = (key.file.authority().to_owned(), Secret::new(&key.text).hash());
        let start = Instant::now();
        loop {
            if self.checks.take(host.clone(), 1).is_ok() {
                match prove(&self.bot, &key.file, &secret, Quoting::Forbidden).await {
                    Ok(scope) => return Some(scope),
                    Err(why) => key_state.send_replace(KeyState::Failed(why)),
                };
            }
            let left = self.hold.checked_sub(start.elapsed())?;
            sleep(SHORTEST_PAUSE).await;
            timeout((start.elapsed() / 4).min(LONGEST_PAUSE).min(left), pinged.notified())
                .await
                .ok();
        }
    }

    /// Ends a search in one step, so that no ping falls between held and proved.
    fn settle(&self, key: Key, found: Option<Prefix>) {
        let state = &mut *self.state.lock();
        let (Some(search), Some(scope)) = (state.searches.remove(&key), found) else {
            return tracing::info!(site = %key.file.origin(), "pings expired: their key never appeared");
        };
        search.key_state.send_replace(KeyState::Proved(scope.clone()));
        if state.proved.len() == MOST_PROVED {
            // Forgetting them all costs each site one more check.
            state.proved.clear();
        }
        state.proved.insert(key, (scope, Instant::now()));
    }
}

impl KeyWatch {
    /// Waits for the search to end. Returns the folder that the key speaks for, or `None` if the
    /// key never appeared.
    pub async fn proof(&mut self) -> Option<Prefix> {
        while self.key_states.changed().await.is_ok() {}
        match &*self.key_states.borrow() {
            KeyState::Proved(scope) => Some(scope.clone()),
            KeyState::Unchecked | KeyState::Failed(_) => None,
        }
    }
}
