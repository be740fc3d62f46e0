//! The limits that the child puts on itself, and that the kernel enforces.

use std::{fs, io};

use rustix::{
    process::{Resource, Rlimit, getrlimit, setpriority_process, setrlimit},
    time::{ClockId, clock_gettime},
};

use crate::Priority;

/// How far the child may grow before it is replaced. An allocator seldom gives memory back.
const LARGE_GROWTH: u64 = 48 << 20;

/// Where the child cannot learn its size, a document of this length is taken to leave it large.
const LARGE_DOCUMENT: usize = 1 << 20;

pub(crate) struct Confinement {
    size_at_start: Option<u64>,
}

impl Confinement {
    /// Confines this process for the rest of its life.
    pub fn enter(priority: Priority, memory: u64) -> io::Result<Self> {
        set_soft_limit(Resource::Core, 0)?;
        if priority == Priority::Background {
            setpriority_process(None, 19)?;
        }
        // macOS refuses a limit below the many gigabytes that every process has mapped.
        if cfg!(target_os = "linux") {
            set_soft_limit(Resource::As, memory)?;
        }
        #[cfg(target_os = "linux")]
        describe_to_linux()?;
        Ok(Self { size_at_start: address_space_size() })
    }

    /// Has the kernel end this process with `SIGXCPU` once it has used `seconds` more.
    pub fn allow_cpu_seconds(&self, seconds: u64) -> io::Result<()> {
        let used_rounded_up = clock_gettime(ClockId::ProcessCPUTime).tv_sec.unsigned_abs() + 1;
        set_soft_limit(Resource::Cpu, used_rounded_up.saturating_add(seconds))
    }

    /// True if this process should be replaced, after a document of `length` bytes.
    pub fn has_grown_large(&self, length: usize) -> bool {
        match (self.size_at_start, address_space_size()) {
            (Some(at_start), Some(now)) => now > at_start + LARGE_GROWTH,
            _ => length > LARGE_DOCUMENT,
        }
    }
}

/// Sets a limit as near to `wanted` as the inherited hard limit allows.
fn set_soft_limit(resource: Resource, wanted: u64) -> io::Result<()> {
    let maximum = getrlimit(resource).maximum;
    let current = Some(wanted.min(maximum.unwrap_or(u64::MAX)));
    Ok(setrlimit(resource, Rlimit { current, maximum })?)
}

#[cfg(target_os = "linux")]
fn describe_to_linux() -> io::Result<()> {
    use rustix::process::{DumpableBehavior, set_dumpable_behavior};

    // Both are courtesies, which a sandbox may refuse. Without the first, `ps` shows `exe`. With
    // the second, a machine that runs out of memory loses the child and not the parent.
    let _ = fs::write("/proc/self/comm", crate::child::NAME);
    let _ = fs::write("/proc/self/oom_score_adj", "1000");
    // The limit on core files does not hold where they are piped to a program.
    Ok(set_dumpable_behavior(DumpableBehavior::NotDumpable)?)
}

fn address_space_size() -> Option<u64> {
    let statm = fs::read_to_string("/proc/self/statm").ok()?;
    let pages: u64 = statm.split(' ').next()?.parse().ok()?;
    Some(pages * rustix::param::page_size() as u64)
}
