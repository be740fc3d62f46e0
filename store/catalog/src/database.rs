//! Providers, the queue, the documents and their feed.
//!
//! Reads are methods of [`Catalog`]. Writes happen in a [`Transaction`], and those that concern one
//! provider's documents or queue go through its [`Account`], which keeps the counters right.

#[path = "queue/absorb.rs"]
mod absorb;
#[path = "provider_tx.rs"]
mod account;
#[path = "providers/activity.rs"]
mod activity;
#[path = "maintenance/audit.rs"]
mod audit;
#[path = "content/blobs.rs"]
mod blobs;
#[path = "queue/commit.rs"]
mod commit;
#[path = "subscriptions/delivery.rs"]
mod courier;
#[path = "documents/cursor.rs"]
mod cursor;
#[path = "content/digest_index.rs"]
mod digests;
#[path = "documents/write.rs"]
mod documents;
#[path = "maintenance/epochs.rs"]
mod epochs;
#[path = "documents/expiry.rs"]
mod expiry;
#[path = "documents/feed.rs"]
mod feed;
#[path = "documents/feed_query.rs"]
mod feed_query;
#[path = "free_generation.rs"]
mod frees;
#[path = "documents/history.rs"]
mod history;
#[path = "content/holds.rs"]
mod holds;
#[path = "cluster/shard_map.rs"]
mod homes;
#[path = "url_log.rs"]
mod journal;
#[path = "cluster/assignment.rs"]
mod leases;
#[path = "maintenance/repair.rs"]
mod mending;
#[path = "queue/merge.rs"]
mod merge;
#[path = "maintenance/snapshot.rs"]
mod moment;
#[path = "maintenance/engine_move.rs"]
mod moving;
#[path = "cluster/nodes.rs"]
mod nodes;
#[path = "documents/url_tree.rs"]
mod outline;
#[path = "queue/explain.rs"]
mod pauses;
#[path = "queue/pings.rs"]
mod pings;
#[path = "providers/provider.rs"]
mod providers;
#[path = "queue/head.rs"]
mod queue;
#[path = "providers/registrations.rs"]
mod registrations;
#[path = "releases/mod.rs"]
mod releases;
#[path = "queue/spools.rs"]
mod replays;
#[path = "providers/errors.rs"]
mod reports;
#[path = "subscriptions/subscription.rs"]
mod subscriptions;
#[path = "queue/sweep.rs"]
mod sweep;
#[path = "tokens/token.rs"]
mod tokens;
#[path = "queue/view_state.rs"]
mod traces;
#[path = "transaction.rs"]
mod transaction;
#[path = "cluster/transfer.rs"]
mod transfer;
#[path = "queue/views.rs"]
mod views;

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Weak};
use std::{thread, time::Duration};

use lcc_model::{QueueStatus, Sha256, Status};
use parking_lot::{Mutex, MutexGuard};
use tokio::sync::watch;

pub use absorb::{Absorbed, Receipt, SetNumber};
pub use account::Account;
pub use activity::Activity;
pub(crate) use blobs::{Blob, Location, PackId, select_blobs};
pub use commit::{Outcome, Retry, Version};
pub use courier::{Roster, Term};
pub use cursor::{Cursor, Expired};
pub use expiry::Expiry;
pub use feed::{Item, Page, Selection};
use frees::FreeCounter;
pub use frees::Frees;
pub use history::{OldVersion, Past};
pub use holds::Hold;
pub use homes::{Home, SubCache};
pub use leases::Member;
pub use nodes::{Gauges, NodeId};
pub use outline::{Edition, Leaf};
pub use pauses::{Pause, Spacing};
pub use providers::{NewProvider, Provider, Quota};
pub use queue::{Head, Job, Known, Lane};
pub use registrations::{Purpose, Registration};
pub use releases::{ReleaseError, Rollout};
pub use replays::Replay;
pub use reports::PastError;
pub use subscriptions::{Capacity, Declined, Progress, Subscription, Wish};
pub use sweep::Sweep;
pub use tokens::Token;
pub use traces::Trace;
pub(crate) use transaction::Totals;
pub use transaction::Transaction;
pub use transfer::Moving;

use crate::sql::{Address, Db, Mode, Pool};
use crate::{Error, Opener, Result};

const FORMAT: u64 = 1;

#[derive(Clone)]
pub struct Catalog(Arc<Shared>);

struct Shared {
    readers: Pool,
    writer: Mutex<Db>,
    /// Whether the last write failed.
    failing: AtomicBool,
    frees: FreeCounter,
    feed_head: watch::Sender<u64>,
    plans: watch::Sender<u64>,
    /// Follows other processes' writes, if the catalog is shared.
    revision: Option<watch::Sender<u64>>,
}

impl Catalog {
    pub(crate) fn open(address: Address, opener: Opener) -> Result<Self> {
        let writer = Db::open_to_write(&address, opener, |db| {
            if !db.has_table("cache")? {
                db.transact(Mode::Durable, create)?;
            }
            match db.one("SELECT format FROM cache", &[])? {
                found if found > FORMAT => {
                    Err(Error::NewerFormat { what: address.to_string(), found, known: FORMAT })
                }
                _ => Ok(()),
            }
        })?;
        let is_shared = writer.postgres().is_some();
        let listener = (is_shared && opener == Opener::Server)
            .then(|| Db::open(&address, opener))
            .transpose()?;
        let catalog = Self(Arc::new(Shared {
            feed_head: watch::Sender::new(Totals::read(&writer)?.feed_head),
            plans: watch::Sender::new(0),
            revision: is_shared.then(|| watch::Sender::new(0)),
            readers: Pool::new(move || Db::open(&address, opener)),
            writer: Mutex::new(writer),
            failing: AtomicBool::new(false),
            frees: FreeCounter::default(),
        }));
        let shared = Arc::downgrade(&catalog.0);
        listener.map(|db| thread::spawn(move || listen(&db, &shared)));
        Ok(catalog)
    }

    /// Whether servers on other machines may be using it.
    pub fn is_shared(&self) -> bool {
        self.0.revision.is_some()
    }

    /// Changes when any process changes a provider or its queue. `None` unless it is shared.
    pub fn watch_revision(&self) -> Option<watch::Receiver<u64>> {
        self.0.revision.as_ref().map(watch::Sender::subscribe)
    }

    /// Runs `work` in a transaction that is on disk when this returns.
    pub fn write<T>(&self, work: impl FnOnce(&mut Transaction) -> Result<T>) -> Result<T> {
        self.write_in(Mode::Durable, work)
    }

    fn write_in<T>(
        &self,
        mode: Mode,
        work: impl FnOnce(&mut Transaction) -> Result<T>,
    ) -> Result<T> {
        let frees = &self.0.frees;
        let result = self.with_writer(|db| {
            let result = db.transact(mode, |db| Transaction::run(db, frees, work));
            frees.end();
            let (value, totals, journal) = result?;
            // Under the lock, or a URL's fetch could be logged before its queueing.
            journal.log();
            Ok((value, totals))
        });
        let failed = matches!(result, Err(Error::Catalog(_) | Error::CatalogDamaged(_)));
        self.0.failing.store(failed, Ordering::Relaxed);
        let (value, totals) = result?;
        self.announce(totals.feed_head);
        raise(&self.0.plans, totals.plans);
        Ok(value)
    }

    pub(crate) fn with_writer<T>(&self, work: impl FnOnce(&Db) -> Result<T>) -> Result<T> {
        let db = self.0.writer.lock();
        let result = work(&db);
        // In turn, or a long replay would keep every other writer out.
        MutexGuard::unlock_fair(db);
        result
    }

    /// For a single statement.
    pub(crate) fn read<T>(&self, work: impl FnOnce(&Db) -> Result<T>) -> Result<T> {
        self.0.readers.with(work)
    }

    /// For several statements that must see one moment. Keep it short: it stalls checkpoints.
    pub(crate) fn snapshot<T>(&self, work: impl FnOnce(&Db) -> Result<T>) -> Result<T> {
        self.read(|db| db.transact(Mode::Snapshot, work))
    }

    pub(crate) fn frees(&self) -> Option<Frees> {
        self.0.frees.read()
    }

    /// Whether the last write failed, so that the next one probably will.
    pub fn is_failing(&self) -> bool {
        self.0.failing.load(Ordering::Relaxed)
    }

    /// The position of the latest change, for readers that wait for the next.
    pub fn watch_feed(&self) -> watch::Receiver<u64> {
        self.0.feed_head.subscribe()
    }

    /// Changes when any provider's mirrors are to stage or install another release.
    pub fn watch_plans(&self) -> watch::Receiver<u64> {
        self.0.plans.subscribe()
    }

    pub(crate) fn feed_head(&self) -> Result<u64> {
        self.read(Totals::read).map(|totals| totals.feed_head)
    }

    fn announce(&self, feed_head: u64) {
        raise(&self.0.feed_head, feed_head);
    }

    /// The sum of a front's heads. It falls when a sub-cache is restored.
    pub(crate) fn announce_parts(&self, heads: u64) {
        self.0.feed_head.send_if_modified(|known| std::mem::replace(known, heads) != heads);
    }

    /// What every process on this catalog signs the web pages' cookies with.
    pub fn session_key(&self) -> Result<Vec<u8>> {
        self.read(|db| db.one("SELECT session_key FROM cache", &[]))
    }

    /// The counters, with everything in the queue counted as waiting.
    pub fn status(&self) -> Result<Status> {
        let Totals { providers, documents, bytes, stored_bytes, waiting, .. } =
            self.read(Totals::read)?;
        let queue = QueueStatus { waiting, ..QueueStatus::default() };
        Ok(Status { providers, documents, bytes, stored_bytes, queue, robots: Vec::new() })
    }
}

fn raise(watched: &watch::Sender<u64>, to: u64) {
    watched.send_if_modified(|known| std::mem::replace(known, to.max(*known)) < to);
}

/// Passes on what other processes commit. A notification is only a wake-up: the counters are read
/// after it, and every second without one.
fn listen(db: &Db, shared: &Weak<Shared>) {
    const PATIENCE: Duration = Duration::from_secs(1);
    loop {
        let heard =
            db.postgres().map(|db| db.listen(PATIENCE)).transpose().and_then(|_| Totals::read(db));
        let Some(shared) = shared.upgrade() else { return };
        match heard {
            Ok(totals) => {
                raise(&shared.feed_head, totals.feed_head);
                raise(&shared.plans, totals.plans);
                shared.revision.as_ref().inspect(|revision| raise(revision, totals.revision));
            }
            Err(error) => {
                tracing::debug!(%error, "cannot hear of other processes' commits");
                thread::sleep(PATIENCE / 4);
            }
        }
    }
}

fn create(db: &Db) -> Result<()> {
    // Another process may have been quicker.
    if !db.has_table("cache")? {
        db.define(include_str!("schema.sql"))?;
        let sql = "INSERT INTO cache (format, id, epoch, session_key) VALUES (?1, ?2, ?3, ?4)";
        db.execute(sql, &[&FORMAT, &random_id(), &random_id(), &Sha256(rand::random())])?;
    }
    Ok(())
}

/// A positive number that no other cache or process will choose.
pub(crate) fn random_id() -> i64 {
    rand::random_range(1..=i64::MAX)
}
