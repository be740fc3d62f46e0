//! The notifier's memory between runs, stored in sled. A new scan rebuilds it, so damage is no
//! error.

use std::fs::{self, File, TryLockError};
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};
use std::{io, panic, thread, time::Duration};

use lcc_io::At;
use lcc_model::Prefix;
use serde::{Deserialize, Serialize};

use crate::{Error, Event, Observer, ledger::Ledger};

/// The version of the stored form. State in any other is discarded.
const FORMAT: u32 = 1;
const DATABASE: &str = "scan.sled";
/// The file with the provider's prefixes, for dry runs. It is apart, so that any run can read it.
const PREFIXES: &str = "prefixes";
/// The key of the [`Header`]. It sorts after the two-byte keys of the ledger's buckets.
const HEADER: &[u8] = b"header";

/// All of the state except the ledger.
#[derive(Default, Serialize, Deserialize)]
pub struct Header {
    format: u32,
    /// The number of saves so far. The lock file has a copy, since a damaged sled silently goes
    /// back to an earlier save.
    generation: u64,
    /// The provider and prefix that the ledger is about.
    pub owner: String,
    /// The cache's address and sequence number at the last connection.
    pub last_connection: Option<(String, u64)>,
    /// The number of the cache's last error that the ledger takes into account.
    pub last_error: Option<u64>,
    /// True once the cache has accepted a full set from this ledger.
    pub synced: bool,
}

/// The state in one folder, loaded and locked against other notifiers.
pub struct State {
    pub header: Header,
    pub ledger: Ledger,
    database: sled::Db,
    lock: Lock,
    dir: PathBuf,
}

/// The locked file, which also holds a copy of [`Header::generation`].
struct Lock(File);

/// Unlocks the file. Closing it is not enough, since a hook that is just being started shares the
/// lock until its `exec`.
impl Drop for Lock {
    fn drop(&mut self) {
        self.0.unlock().ok();
    }
}

impl State {
    pub fn exists(dir: &Path) -> bool {
        dir.join(DATABASE).is_dir()
    }

    /// Opens the state in `dir`. It starts afresh if it is damaged, or is not `owner`'s.
    pub fn open(dir: &Path, owner: Option<&str>, observer: Observer) -> Result<Self, Error> {
        let action = "keep the notifier's state (see --state) in";
        fs::create_dir_all(dir).at(action, dir)?;
        let mut options = File::options();
        let lock = options.read(true).write(true).create(true).open(dir.join("lock"));
        let lock = lock.at(action, dir)?;
        match lock.try_lock() {
            Err(TryLockError::WouldBlock) => return Err(Error::Busy(dir.to_owned())),
            result => result.at(action, dir)?,
        }

        let (lock, path) = (Lock(lock), dir.join(DATABASE));
        if path.exists() {
            let mut generation = [0; 8];
            lock.0.read_at(&mut generation, 0).at(action, dir)?;
            // sled panics on some kinds of damage.
            let why = match panic::catch_unwind(|| load(&path)).ok().flatten() {
                Some((_, header, _)) if header.generation < u64::from_le_bytes(generation) => {
                    "has lost its latest changes"
                }
                Some((_, header, _)) if owner.is_some_and(|owner| owner != header.owner) => {
                    "is that of another provider or prefix"
                }
                Some((database, header, ledger)) => {
                    return Ok(Self { header, ledger, database, lock, dir: dir.to_owned() });
                }
                None => "is damaged, or of another version",
            };
            observer(Event::Warning(format!(
                "the state in {} {why}; starting afresh",
                dir.display()
            )));
            fs::remove_dir_all(&path).or_else(|_| fs::remove_file(&path)).at(action, dir)?;
        }
        let owner = owner.unwrap_or_default().to_owned();
        let mut state = Self {
            header: Header { format: FORMAT, owner, ..Header::default() },
            ledger: Ledger::default(),
            database: open_database(&path).at(action, dir)?,
            lock,
            dir: dir.to_owned(),
        };
        state.save()?;
        Ok(state)
    }

    /// Writes what has changed. Every record is true by itself and the header comes last, so a
    /// crash in between is harmless.
    pub fn save(&mut self) -> Result<(), Error> {
        Ok(self.write().at("save the notifier's state in", &self.dir)?)
    }

    /// Notes the prefixes that the cache has named.
    pub fn save_prefixes(&self, prefixes: &[Prefix]) -> Result<(), Error> {
        if prefixes.is_empty() || read_prefixes(&self.dir).is_some_and(|saved| saved == prefixes) {
            return Ok(());
        }
        let lines: String = prefixes.iter().map(|prefix| format!("{prefix}\n")).collect();
        Ok(fs::write(self.dir.join(PREFIXES), lines)
            .at("save the notifier's state in", &self.dir)?)
    }

    fn write(&mut self) -> io::Result<()> {
        let database = &self.database;
        self.ledger.save(|bucket, bytes| -> sled::Result<()> {
            database.insert(bucket.to_be_bytes(), bytes)?;
            Ok(())
        })?;
        self.header.generation += 1;
        database.insert(HEADER, serde_json::to_vec(&self.header)?)?;
        database.flush()?;
        self.lock.0.write_all_at(&self.header.generation.to_le_bytes(), 0)?;
        // sled's flush may not survive a power cut. This does, and so reveals the loss.
        self.lock.0.sync_data()
    }
}

/// The prefixes that [`State::save_prefixes`] has noted in `dir`, if there are any.
pub fn read_prefixes(dir: &Path) -> Option<Vec<Prefix>> {
    let lines = fs::read_to_string(dir.join(PREFIXES)).ok().filter(|text| text.ends_with('\n'))?;
    lines.lines().map(|line| line.parse().ok()).collect()
}

/// Reads a stored state. `None` if it is damaged, or in another format.
fn load(path: &Path) -> Option<(sled::Db, Header, Ledger)> {
    let database = open_database(path).ok()?;
    let header: Header = serde_json::from_slice(&database.get(HEADER).ok()??).ok()?;
    if header.format != FORMAT {
        return None;
    }
    let mut ledger = Ledger::default();
    for pair in database.range(..HEADER) {
        let (bucket, bytes) = pair.ok()?;
        ledger.load(u16::from_be_bytes(bucket.as_ref().try_into().ok()?), &bytes)?;
    }
    Some((database, header, ledger))
}

/// Opens sled, and waits up to five seconds for its own lock.
fn open_database(path: &Path) -> sled::Result<sled::Db> {
    // The ledger is read once and then held in memory, so sled needs next to no cache.
    let config = sled::Config::new().path(path).cache_capacity(1 << 20).flush_every_ms(None);
    for _ in 0..500 {
        match config.open() {
            // The threads of a database that this process has just closed hold its lock a moment.
            Err(sled::Error::Io(error)) if error.to_string().contains("acquire lock") => {
                thread::sleep(Duration::from_millis(10));
            }
            opened => return opened,
        }
    }
    config.open()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_lock_ends_with_the_state_while_a_copy_of_its_file_is_open() {
        let folder = tempfile::tempdir().unwrap();
        let open = || State::open(folder.path(), None, &|_| {});
        let state = open().unwrap();
        let _inherited = state.lock.0.try_clone().unwrap();
        assert!(matches!(open(), Err(Error::Busy(_))));
        drop(state);
        assert!(open().is_ok());
    }
}
