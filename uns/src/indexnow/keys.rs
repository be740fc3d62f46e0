//! Keys that were found on their sites, and the URLs that wait for the others.

use std::collections::{BTreeSet, HashMap};
use std::{net::IpAddr, sync::Arc, time::Duration};

use lcc_bot::Bot;
use lcc_model::{Prefix, Secret, WebUrl};
use lcc_net::{Limiter, Problem, network};
use parking_lot::Mutex;
use tokio::sync::{Notify, watch};
use tokio::time::{Instant, sleep, timeout};

use super::ping::Key;

/// A key that is taken off its site works for this much longer.
const TRUSTED_FOR: Duration = Duration::from_secs(600);
const MOST_PROVED: usize = 10_000;
/// A failed check stands this long before a ping causes another.
const REMEMBERED: Duration = Duration::from_secs(1);
const LONGEST_PAUSE: Duration = Duration::from_secs(15);

// Anyone can send a ping, so unchecked ones are paid for, in KiB. A key costs most, for its requests.
const KEY_COST: u32 = 64;
const BUDGET: u32 = 64 << 10;
const CLIENT_BUDGET: u32 = 12 << 10;
const CLIENT_REFILL: Duration = Duration::from_millis(50);

pub struct Keys {
    bot: Bot,
    hold: Duration,
    state: Mutex<State>,
    clients: Limiter<IpAddr>,
    /// Checks of each host, so that pings cannot be turned against a stranger's site.
    checks: Limiter<String>,
}

#[derive(Default)]
struct State {
    proved: HashMap<Key, (Prefix, Instant)>,
    unchecked: HashMap<Key, Unchecked>,
    spent: u32,
}

#[derive(Default)]
struct Unchecked {
    urls: BTreeSet<WebUrl>,
    cost: u32,
    verdict: watch::Sender<Verdict>,
    pinged: Arc<Notify>,
}

#[derive(Clone, Default)]
pub enum Verdict {
    #[default]
    Unchecked,
    Failed(String),
    /// The key is good, and this came of its URLs.
    Delivered(Result<(), Problem>),
}

pub enum Admission {
    Proved(Prefix),
    Held(watch::Receiver<Verdict>),
    /// Held, and the caller must have the key investigated.
    First(watch::Receiver<Verdict>),
}

impl Keys {
    pub fn new(bot: Bot, hold: Duration) -> Self {
        let clients = Limiter::new(CLIENT_BUDGET, CLIENT_REFILL);
        let checks = Limiter::new(30, Duration::from_secs(1));
        Self { bot, hold, state: Mutex::default(), clients, checks }
    }

    pub fn admit(&self, key: &Key, urls: &[WebUrl], from: IpAddr) -> Result<Admission, Problem> {
        let state = &mut *self.state.lock();
        if let Some((scope, _)) = state.proved.get(key).filter(|(_, at)| at.elapsed() < TRUSTED_FOR)
        {
            return Ok(Admission::Proved(scope.clone()));
        }
        let is_first = !state.unchecked.contains_key(key);
        let bytes: usize = urls.iter().map(|url| url.as_str().len() + 64).sum();
        let cost = bytes.div_ceil(1024) as u32 + if is_first { KEY_COST } else { 0 };
        let too_many =
            |wait| Problem::too_many("too many URLs wait for their key to be checked", wait);
        if state.spent + cost > BUDGET {
            return Err(too_many(LONGEST_PAUSE));
        }
        self.clients.take(network(from), cost).map_err(too_many)?;

        state.spent += cost;
        let unchecked = state.unchecked.entry(key.clone()).or_default();
        unchecked.cost += cost;
        unchecked.urls.extend(urls.iter().cloned());
        let verdicts = unchecked.verdict.subscribe();
        if is_first {
            return Ok(Admission::First(verdicts));
        }
        unchecked.pinged.notify_one();
        Ok(Admission::Held(verdicts))
    }

    /// Looks for a key until it is found or its time is up, and delivers or drops its URLs.
    pub async fn investigate<F>(&self, key: Key, deliver: impl FnOnce(Prefix, Vec<WebUrl>) -> F)
    where
        F: Future<Output = Result<(), Problem>>,
    {
        let found = self.find(&key).await;
        let site = key.file.origin();
        let Some(Unchecked { urls, verdict, .. }) = self.settle(key, found.clone()) else { return };
        let Some(scope) = found else {
            return tracing::info!(%site, urls = urls.len(), "pings expired: their key never appeared");
        };
        let outcome = deliver(scope, urls.into_iter().collect()).await;
        if let Err(problem) = &outcome {
            tracing::info!(%site, reason = ?problem.detail, "held pings were refused");
        }
        verdict.send_replace(Verdict::Delivered(outcome));
    }

    async fn find(&self, key: &Key) -> Option<Prefix> {
        let handles = |held: &Unchecked| (held.verdict.clone(), held.pinged.clone());
        let (verdict, pinged) = self.state.lock().unchecked.get(key).map(handles)?;
        let (host, secret) = (key.file.authority().to_owned(), Secret::new(&key.text).hash());
        let start = Instant::now();
        loop {
            if self.checks.take(host.clone(), 1).is_ok() {
                match lcc_registration::prove(&self.bot, &key.file, &secret, false).await {
                    Ok(scope) => return Some(scope),
                    Err(why) => verdict.send_replace(Verdict::Failed(why)),
                };
            }
            let left = self.hold.checked_sub(start.elapsed())?;
            sleep(REMEMBERED).await;
            timeout((start.elapsed() / 4).min(LONGEST_PAUSE).min(left), pinged.notified())
                .await
                .ok();
        }
    }

    /// Ends the wait for a key, in one step, so that no ping falls between held and proved.
    fn settle(&self, key: Key, scope: Option<Prefix>) -> Option<Unchecked> {
        let state = &mut *self.state.lock();
        let unchecked = state.unchecked.remove(&key)?;
        state.spent -= unchecked.cost;
        if let Some(scope) = scope {
            if state.proved.len() == MOST_PROVED {
                // That costs each site one more check.
                state.proved.clear();
            }
            state.proved.insert(key, (scope, Instant::now()));
        }
        Some(unchecked)
    }
}
