//! A simulated disk that keeps only what was synced. This file controls `shim.c`, and rebuilds a
//! folder from what that recorded.

use std::fs::{self, Metadata};
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::{process::Command, sync::LazyLock, time::UNIX_EPOCH};

use rand::{RngExt, rngs::SmallRng};
use rustix::io::Errno;
use tempfile::TempDir;

const SECTOR: usize = 512;

static SHIM: LazyLock<PathBuf> = LazyLock::new(|| {
    let folder = Path::new(env!("CARGO_TARGET_TMPDIR"));
    let built = tempfile::NamedTempFile::new_in(folder).unwrap().into_temp_path();
    let source = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/e2e/power_loss/shim.c");
    let status =
        Command::new("cc").args(["-shared", "-fPIC", "-Wall", source, "-o"]).arg(&built).status();
    assert!(status.expect("a C compiler is needed").success());
    let shim = folder.join("power-loss-shim.so");
    built.persist(&shim).unwrap();
    shim
});

#[derive(Debug, Clone, Copy)]
pub enum Fault {
    /// Only what was synced is left.
    PowerCut,
    /// Every name is left, synced or not, but only some of the unsynced sectors.
    TornPowerCut,
    /// What was not synced can still be read, until a later power cut.
    Kill,
    SyncsFail(Errno),
    WritesFail(Errno),
}

pub const STOPS: [Fault; 3] = [Fault::PowerCut, Fault::TornPowerCut, Fault::Kill];
pub const ERRORS: [Fault; 3] =
    [Fault::WritesFail(Errno::NOSPC), Fault::SyncsFail(Errno::IO), Fault::SyncsFail(Errno::NOSPC)];

pub struct Disk(TempDir);

impl Disk {
    pub fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    /// Puts a process on this disk.
    pub fn environment(&self) -> Vec<(&'static str, PathBuf)> {
        vec![("LD_PRELOAD", SHIM.clone()), ("DISK_STATE", self.0.path().into())]
    }

    pub fn syncs(&self) -> u64 {
        self.state("syncs").metadata().unwrap().len()
    }

    /// The fault strikes just before the `nth` sync from now, and lasts until [`Self::heal`].
    pub fn plan(&self, fault: Fault, nth: u64) {
        let (action, error) = match fault {
            Fault::PowerCut | Fault::TornPowerCut | Fault::Kill => ('d', 0),
            Fault::SyncsFail(error) => ('s', error.raw_os_error()),
            Fault::WritesFail(error) => ('w', error.raw_os_error()),
        };
        fs::write(self.state("plan"), format!("{} {action} {error}", self.syncs() + nth)).unwrap();
    }

    pub fn has_struck(&self) -> bool {
        self.state("struck").exists()
    }

    pub fn heal(&self) {
        fs::remove_file(self.state("plan")).unwrap();
    }

    /// From now on, syncing a path that matches does nothing.
    pub fn ignore(&self, pattern: &str) {
        fs::write(self.state("ignore"), pattern).unwrap();
    }

    /// Replaces what is in `folder` with what was synced.
    pub fn lose_unsynced(&self, folder: &Path) {
        let id = id(&folder.metadata().unwrap());
        fs::remove_dir_all(folder).unwrap();
        self.restore(&id, folder);
    }

    fn restore(&self, id: &str, folder: &Path) {
        fs::create_dir(folder).unwrap();
        for line in String::from_utf8(self.durable(id)).unwrap().lines() {
            match line.splitn(3, ' ').collect::<Vec<_>>()[..] {
                [id, "d", name] => self.restore(id, &folder.join(name)),
                [id, "f", name] => fs::write(folder.join(name), self.durable(id)).unwrap(),
                _ => panic!("the shim wrote {line:?}"),
            }
        }
    }

    /// Gives each file a length, and each sector a content, between the synced and the present.
    pub fn tear_unsynced(&self, folder: &Path, random: &mut SmallRng) {
        let entries = walkdir::WalkDir::new(folder).into_iter().map(Result::unwrap);
        for file in entries.filter(|entry| entry.file_type().is_file()) {
            let mut bytes = self.durable(&id(&file.metadata().unwrap()));
            let present = fs::read(file.path()).unwrap();
            let (synced, now) = (bytes.len(), present.len());
            bytes.resize(random.random_range(synced.min(now)..=synced.max(now)), 0);
            for (old, new) in bytes.chunks_mut(SECTOR).zip(present.chunks(SECTOR)) {
                if random.random_bool(0.9) {
                    let size = old.len().min(new.len());
                    old[..size].copy_from_slice(&new[..size]);
                }
            }
            fs::write(file.path(), bytes).unwrap();
        }
    }

    /// What was never synced is empty.
    fn durable(&self, id: &str) -> Vec<u8> {
        let copy = self.state(id);
        if copy.exists() { fs::read(copy).unwrap() } else { Vec::new() }
    }

    fn state(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }
}

fn id(file: &Metadata) -> String {
    let born = file.created().unwrap_or(UNIX_EPOCH).duration_since(UNIX_EPOCH).unwrap();
    format!("{}-{}", file.ino(), born.as_nanos())
}
