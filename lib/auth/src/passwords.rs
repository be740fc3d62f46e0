//! Checking a provider's password, by whichever protocol it came.

use std::sync::{Arc, OnceLock};
use std::{collections::HashMap, net::IpAddr, time::Duration};

use lcc_catalog::{Patience, Provider, ProvidersHandle};
use lcc_io::Blocking;
use lcc_model::{Code, ProviderId, Refusal, Secret};
use lcc_net::{Limiter, network};
use parking_lot::Mutex;
use tokio_util::sync::CancellationToken;

/// How many wrong passwords a client may try before each further try has to wait.
const FREE_FAILURES: u32 = 5;
/// How often one wrong password is taken off a client's count.
const FORGIVEN_EVERY: Duration = Duration::from_secs(10);
/// How long each try of a slowed client waits.
const WAIT: Duration = Duration::from_millis(500);
/// How many tries of one slowed client may wait at once. Any more are refused.
const WAITING_AT_ONCE: usize = 4;
/// The shortest time between two refreshes of the fallback copy of the providers.
const REFRESH: Duration = Duration::from_millis(50);
/// How long the catalog is waited for, before the fallback copy is used.
const PATIENCE: Duration = Duration::from_millis(1500);

/// Whose wrong passwords are counted together: a network, and the provider that it tries. `None`
/// stands for every id that is no provider's.
type Client = (IpAddr, Option<ProviderId>);

/// Why a provider could not be looked up.
type Unreachable = Box<dyn std::error::Error + Send + Sync>;

/// Finds the catalog that would have a provider. `None` if no catalog would. It blocks.
type FindHome = dyn Fn(ProviderId) -> Result<Option<ProvidersHandle>, Unreachable> + Send + Sync;

/// Checks providers' passwords. Clones share their counts of wrong ones.
///
/// Guessing is slowed to a few tries a second. The right password still gets in, so that nobody can
/// lock a provider out by guessing from behind the same proxy.
#[derive(Clone)]
pub struct Passwords(Arc<Shared>);

struct Shared {
    home_of: Box<FindHome>,
    failures: Limiter<Client>,
    /// How many tries of each slowed client are waiting now.
    waiting: Mutex<HashMap<Client, usize>>,
    /// A copy of the providers, used while a catalog on another machine cannot be reached.
    fallback: Mutex<HashMap<ProviderId, Provider>>,
    /// Set once there is such a copy.
    patience: OnceLock<Patience>,
}

/// One waiting try of a slowed client. It is counted until it is dropped.
struct Waiter<'a>(&'a Shared, Client);

impl Passwords {
    /// `home_of` gives the catalog that would have a provider, which behind a front is a
    /// sub-cache's. It may block.
    pub fn new(
        home_of: impl Fn(ProviderId) -> Result<Option<ProvidersHandle>, Unreachable>
        + Send
        + Sync
        + 'static,
    ) -> Self {
        let failures = Limiter::new(FREE_FAILURES, FORGIVEN_EVERY);
        Self(Arc::new(Shared {
            home_of: Box::new(home_of),
            failures,
            waiting: Mutex::default(),
            fallback: Mutex::default(),
            patience: OnceLock::new(),
        }))
    }

    /// The provider whose id and password these are. `from` is the client's address.
    pub async fn authenticate(
        &self,
        id: &str,
        password: &Secret,
        from: IpAddr,
    ) -> Result<Provider, Refusal> {
        let (provider, registering) = match id.parse() {
            Ok(id) => self.look_up(id, password.clone()).await?,
            Err(_) => (None, false),
        };
        let client = (network(from), provider.as_ref().map(|provider| provider.id));
        let too_many = || {
            Refusal::new(Code::TOO_MANY_ATTEMPTS, "too many wrong passwords; wait, then try again")
        };
        let slowed = self.0.failures.is_spent(&client);
        if slowed {
            let _waiter = Waiter::take(&self.0, client).ok_or_else(too_many)?;
            tokio::time::sleep(WAIT).await;
        }
        if let Some(provider) = provider.filter(|provider| provider.has_password(password)) {
            return Ok(provider);
        }
        if registering {
            let reason =
                "this registration is not finished: publish its secret file, then verify it";
            return Err(Refusal::new(Code::BAD_CREDENTIALS, reason));
        }
        if self.0.failures.take(client, 1).is_err() {
            return Err(too_many());
        }
        tracing::info!(%from, provider = ?client.1.map(|id| id.0), "wrong id or password");
        Err(Refusal::new(Code::BAD_CREDENTIALS, "the provider id or the password is wrong"))
    }

    /// The provider, and whether the password is that of an unfinished registration.
    async fn look_up(
        &self,
        id: ProviderId,
        password: Secret,
    ) -> Result<(Option<Provider>, bool), Refusal> {
        let shared = self.0.clone();
        let find = move || {
            let Some(providers) = (shared.home_of)(id)? else { return Ok((None, false)) };
            let provider = providers.get(id)?;
            let right = provider.as_ref().is_some_and(|provider| provider.has_password(&password));
            Ok((provider, !right && !providers.registrations(id, &password.hash())?.is_empty()))
        };
        let found = match self.0.patience.get() {
            Some(patience) => patience
                .run(PATIENCE, find)
                .await
                .unwrap_or_else(|| Err("the catalog does not answer".into())),
            None => lcc_io::unblock(find).await,
        };
        found.or_else(|error: Unreachable| match self.0.fallback.lock().get(&id) {
            Some(provider) => Ok((Some(provider.clone()), false)),
            None => {
                tracing::error!(%error, "cannot check a password");
                Err(Refusal::new(
                    Code::TRY_LATER,
                    "the cache cannot read its catalog; try again later",
                ))
            }
        })
    }

    /// Keeps the fallback copy of the providers up to date, until `stop`. A catalog on this machine
    /// needs no copy.
    pub async fn refresh_fallback(self, catalog: ProvidersHandle, stop: CancellationToken) {
        let (mut revision, Some(mut changes)) = (0, catalog.watch_revision()) else {
            return stop.cancelled().await;
        };
        self.0.patience.get_or_init(|| catalog.patience());
        while !stop.is_cancelled() {
            match catalog.run(move |catalog| catalog.changed_since(revision)).await {
                Ok((providers, now)) => {
                    let mut fallback = self.0.fallback.lock();
                    for (id, provider) in providers {
                        fallback.remove(&id);
                        fallback.extend(provider.map(|provider| (id, provider)));
                    }
                    revision = now;
                }
                Err(error) => tracing::debug!(%error, "cannot refresh the copy of the providers"),
            }
            stop.run_until_cancelled(async {
                tokio::time::sleep(REFRESH).await;
                changes.wait_for(|latest| *latest > revision).await.is_ok()
            })
            .await;
        }
    }
}

impl<'a> Waiter<'a> {
    /// Counts one more waiting try, unless the client has too many.
    fn take(shared: &'a Shared, client: Client) -> Option<Self> {
        let mut waiting = shared.waiting.lock();
        let count = waiting.entry(client).or_default();
        if *count >= WAITING_AT_ONCE {
            return None;
        }
        *count += 1;
        Some(Self(shared, client))
    }
}

impl Drop for Waiter<'_> {
    fn drop(&mut self) {
        let mut waiting = self.0.waiting.lock();
        if let Some(count @ 2..) = waiting.remove(&self.1) {
            waiting.insert(self.1, count - 1);
        }
    }
}
