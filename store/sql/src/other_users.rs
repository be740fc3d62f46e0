//! Finding the other processes that use a database, in words by which an operator can find them.

use std::path::Path;
use std::time::{Duration, Instant};
use std::{fs, thread};

use crate::{Db, Error, Mode, Result};

/// How often the locks on a table are looked at.
const POLL: Duration = Duration::from_millis(50);

/// The other processes that have a file open, as far as `/proc` shows them.
pub fn processes_with_open(file: &Path) -> Vec<String> {
    let (Ok(file), Ok(processes)) = (file.canonicalize(), fs::read_dir("/proc")) else {
        return Vec::new();
    };
    let has_it_open = |pid: &u32| {
        let descriptors = fs::read_dir(format!("/proc/{pid}/fd")).into_iter().flatten().flatten();
        descriptors.filter_map(|entry| fs::read_link(entry.path()).ok()).any(|open| open == file)
    };
    let pids = processes.flatten().filter_map(|entry| entry.file_name().to_str()?.parse().ok());
    pids.filter(|pid| *pid != std::process::id()).filter(has_it_open).map(describe).collect()
}

/// A process's id, program and subcommand. Its other arguments may hold a password.
fn describe(pid: u32) -> String {
    let command_line = fs::read_to_string(format!("/proc/{pid}/cmdline")).unwrap_or_default();
    let mut words = command_line.split('\0');
    let program = words.next().and_then(|path| path.rsplit('/').next());
    let subcommand = words.next().filter(|word| word.bytes().all(|byte| byte.is_ascii_lowercase()));
    let command: Vec<_> = program.into_iter().chain(subcommand).collect();
    format!("process {pid} (`{}`)", command.join(" ").trim())
}

/// The other PostgreSQL sessions that are using a table, or that try to within `patience`. The
/// table is locked for that long, so that they show.
pub fn sessions_using(db: &Db, table: &str, patience: Duration) -> Result<Vec<String>> {
    let watched = db.transact(Mode::Snapshot, |db| {
        db.define(&format!(
            "SET LOCAL lock_timeout = {}; LOCK TABLE {table} IN ACCESS EXCLUSIVE MODE",
            patience.as_millis()
        ))?;
        let start = Instant::now();
        loop {
            let sessions = sessions_locking(db, table)?;
            if !sessions.is_empty() || start.elapsed() >= patience {
                return Ok(sessions);
            }
            thread::sleep(POLL);
        }
    });
    match watched {
        // Probably the lock was not granted.
        Err(error @ Error::Unavailable(_)) => {
            let holders = sessions_locking(db, table)?;
            if holders.is_empty() { Err(error) } else { Ok(holders) }
        }
        watched => watched,
    }
}

/// The other sessions that hold a lock on a table, or wait for one.
fn sessions_locking(db: &Db, table: &str) -> Result<Vec<String>> {
    // Otherwise a transaction sees only the sessions that there were when it first looked.
    db.define("SELECT pg_stat_clear_snapshot()")?;
    db.all(
        "SELECT DISTINCT 'a client'
             || COALESCE(' at ' || host(a.client_addr) || ' port ' || a.client_port, '')
             || ' (PostgreSQL process ' || l.pid || ')'
         FROM pg_locks l JOIN pg_stat_activity a ON a.pid = l.pid
         WHERE l.relation = to_regclass(?1) AND a.datname = current_database()
             AND l.pid <> pg_backend_pid() AND a.usesysid IS NOT NULL",
        &[&table],
    )
}
