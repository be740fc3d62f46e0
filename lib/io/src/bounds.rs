//! How one process divides the memory and the open files that the machine allows it.
//! `docs/configuration.md` has the same table.

use std::{fs, path::Path, sync::LazyLock};

use rustix::process::{Resource, getrlimit};

/// More memory than this makes no buffer larger.
const ENOUGH_MEMORY: u64 = 1 << 30;
/// What an open connection may cost in buffers, in the process and in the kernel.
const CONNECTION_BYTES: u64 = 256 << 10;
/// The most connections that one listener holds, however large the machine is.
const MOST_CONNECTIONS: u64 = 10_000;

/// The most threads for blocking work. Content users get a quarter of them.
pub const BLOCKING_THREADS: usize = 128;

/// The least of the machine's memory, the control group's limit and the process's own limits.
static MEMORY: LazyLock<u64> = LazyLock::new(|| {
    let own = [Resource::As, Resource::Data].map(|resource| getrlimit(resource).current);
    let groups = fs::read_to_string("/proc/self/cgroup").unwrap_or_default();
    let group = group_limit(Path::new("/sys/fs/cgroup"), &groups);
    own.into_iter().chain([group, physical_memory()]).flatten().min().unwrap_or(u64::MAX)
});

/// What a part keeps in memory on behalf of others.
#[derive(Debug, Clone, Copy)]
pub enum Memory {
    /// Answers that their readers have yet to take.
    Answers,
    /// The decompressed blocks of downloads.
    Downloads,
    /// Small bodies that were served a moment ago.
    RecentBodies,
    /// The compressors and blocks of exports.
    Exports,
    /// The entries of sets that are still arriving.
    OpenSets,
    /// Pages of the feed on their way to subscribers.
    Deliveries,
    /// The rules of robots.txt files.
    Robots,
}

impl Memory {
    /// The memory of which each part gets some sixteenths.
    pub fn of_all() -> u64 {
        MEMORY.min(ENOUGH_MEMORY)
    }

    pub fn bytes(self) -> u64 {
        let sixteenths = match self {
            Self::Downloads | Self::RecentBodies | Self::OpenSets | Self::Deliveries => 1,
            Self::Answers | Self::Robots => 2,
            Self::Exports => 3,
        };
        Self::of_all() / 16 * sixteenths
    }
}

/// What a part keeps open on behalf of others. A connection, a fetch or a delivery may have a file
/// open besides its socket, and the store keeps what is left.
#[derive(Debug, Clone, Copy)]
pub enum Sockets {
    Http,
    /// The connections of any other port.
    Port,
    Fetches,
    /// Connections to sites that are kept for their next request.
    Idle,
    Deliveries,
    /// Requests that check a subscriber's intent, or a site's key.
    Checks,
}

impl Sockets {
    pub fn count(self) -> usize {
        let (in_32, most) = match self {
            Self::Http => (6, MOST_CONNECTIONS.min(*MEMORY / 2 / CONNECTION_BYTES)),
            Self::Port => (2, MOST_CONNECTIONS.min(*MEMORY / 4 / CONNECTION_BYTES)),
            Self::Fetches => (2, u64::MAX),
            Self::Idle => (1, 256),
            Self::Deliveries => (3, 3072.min(*MEMORY / 4 / CONNECTION_BYTES)),
            Self::Checks => (1, 1024),
        };
        let files = getrlimit(Resource::Nofile).current.unwrap_or(u64::MAX);
        (files / 32 * in_32).min(most).max(4) as usize
    }
}

fn physical_memory() -> Option<u64> {
    let facts = fs::read_to_string("/proc/meminfo").ok()?;
    let kibibytes: u64 =
        facts.strip_prefix("MemTotal:")?.split_whitespace().next()?.parse().ok()?;
    Some(kibibytes << 10)
}

/// The lowest limit on the control groups that `/proc/self/cgroup` lists, or on any above them.
fn group_limit(root: &Path, groups: &str) -> Option<u64> {
    let lowest = |line: &str| {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        let (root, file) = match controllers {
            "" => (root.to_owned(), "memory.max"),
            "memory" => (root.join("memory"), "memory.limit_in_bytes"),
            _ => return None,
        };
        let limit =
            |group| fs::read_to_string(root.join(group).join(file)).ok()?.trim().parse().ok();
        Path::new(group.trim_start_matches('/')).ancestors().filter_map(limit).min()
    };
    groups.lines().filter_map(lowest).min()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_lowest_limit_of_a_group_and_those_above_it_counts() {
        let root = tempfile::tempdir().unwrap();
        for (file, limit) in [
            ("a/memory.max", "1000\n"),
            ("a/b/memory.max", "max\n"),
            ("a/b/c/memory.max", "2000\n"),
            ("memory/memory.limit_in_bytes", "500\n"),
        ] {
            let path = root.path().join(file);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, limit).unwrap();
        }
        assert_eq!(group_limit(root.path(), "0::/a/b/c\n"), Some(1000));
        assert_eq!(group_limit(root.path(), "3:cpu:/a\n2:memory:/docker/1\n"), Some(500));
        assert_eq!(group_limit(root.path(), "0::/\n"), None);
    }
}
