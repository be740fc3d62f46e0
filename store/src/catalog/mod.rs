//! Providers, the queue, the documents and their feed.
//!
//! Reads are methods of [`Catalog`]. Writes happen in a [`Transaction`], and those that concern one
//! provider's documents or queue go through its [`Account`], which keeps the counters right.

mod absorb;
mod account;
mod activity;
mod audit;
mod blobs;
mod commit;
mod cursor;
mod documents;
mod expiry;
mod feed;
mod history;
mod holds;
mod mending;
mod merge;
mod pauses;
mod pings;
mod providers;
mod queue;
mod registrations;
mod replays;
mod reports;
mod sweep;
mod tokens;
mod traces;
mod transaction;
mod views;

use std::sync::atomic::{AtomicBool, Ordering};
use std::{path::PathBuf, sync::Arc};

use lcc_model::{QueueStatus, Sha256, Status};
use parking_lot::{Mutex, MutexGuard};
use tokio::sync::watch;

pub use absorb::SetNumber;
pub use account::Account;
pub use activity::Activity;
pub(crate) use blobs::{Blob, Location, PackId, select_blobs};
pub use commit::{Outcome, Retry, Version};
pub use cursor::{Cursor, Expired};
pub use expiry::Expiry;
pub use feed::{Item, Page, Selection};
pub use history::OldVersion;
pub use holds::Hold;
pub use pauses::{Pause, Spacing};
pub use providers::{NewProvider, Provider, Quota};
pub use queue::{Head, Job, Known, Lane};
pub use registrations::{Purpose, Registration};
pub use replays::Replay;
pub use reports::PastError;
pub use sweep::Sweep;
pub use tokens::Token;
pub use traces::Trace;
pub(crate) use transaction::Totals;
pub use transaction::Transaction;

use crate::sql::{Db, Mode, Pool};
use crate::{Error, Opener, Result};

const FORMAT: u64 = 1;

#[derive(Clone)]
pub struct Catalog(Arc<Shared>);

struct Shared {
    readers: Pool,
    writer: Mutex<Db>,
    /// Whether the last write failed.
    failing: AtomicBool,
    feed_head: watch::Sender<u64>,
}

impl Catalog {
    pub(crate) fn open(file: PathBuf, opener: Opener) -> Result<Self> {
        let mut writer = Db::open(&file, Opener::Command)?;
        writer.prepare_to_write()?;
        if !writer.has_table("cache")? {
            writer.transact(Mode::Durable, create)?;
        }
        let found = writer.one("SELECT format FROM cache", &[])?;
        if found > FORMAT {
            let what = file.display().to_string();
            return Err(Error::NewerFormat { what, found, known: FORMAT });
        }
        Db::sync_log(&file)?;
        writer.set_patience(opener)?;
        Ok(Self(Arc::new(Shared {
            feed_head: watch::Sender::new(Totals::read(&writer)?.feed_head),
            readers: Pool::new(move || Db::open(&file, opener)),
            writer: Mutex::new(writer),
            failing: AtomicBool::new(false),
        })))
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
        let result = self.with_writer(|db| db.transact(mode, |db| Transaction::run(db, work)));
        let failed = matches!(result, Err(Error::Catalog(_) | Error::CatalogDamaged(_)));
        self.0.failing.store(failed, Ordering::Relaxed);
        let (value, feed_head) = result?;
        self.announce(feed_head);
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

    /// Whether the last write failed, so that the next one probably will.
    pub fn is_failing(&self) -> bool {
        self.0.failing.load(Ordering::Relaxed)
    }

    /// The position of the latest change, for readers that wait for the next.
    pub fn watch_feed(&self) -> watch::Receiver<u64> {
        self.0.feed_head.subscribe()
    }

    fn announce(&self, feed_head: u64) {
        self.0.feed_head.send_if_modified(|known| {
            let newer = feed_head > *known;
            *known = feed_head.max(*known);
            newer
        });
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
        Ok(Status { providers, documents, bytes, stored_bytes, queue })
    }
}

fn create(db: &Db) -> Result<()> {
    // Another process may have been quicker.
    if !db.has_table("cache")? {
        db.script(include_str!("schema.sql"))?;
        let sql = "INSERT INTO cache (format, epoch, session_key) VALUES (?1, ?2, ?3)";
        db.execute(sql, &[&FORMAT, &random_id(), &Sha256(rand::random())])?;
    }
    Ok(())
}

/// A positive number that no other cache or process will choose.
pub(crate) fn random_id() -> i64 {
    rand::random_range(1..=i64::MAX)
}
