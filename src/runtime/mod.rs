//! The threads on which a command runs, within the limits of its process.

use anyhow::{Context, Result};
use lcc_io::bounds::BLOCKING_THREADS;

/// Runs a command to its end.
pub fn run<T>(command: impl Future<Output = Result<T>>) -> Result<T> {
    tune_allocator();
    let mut builder = tokio::runtime::Builder::new_multi_thread();
    let runtime = builder.max_blocking_threads(BLOCKING_THREADS).enable_all().build();
    runtime.context("cannot start its threads")?.block_on(command)
}

/// Keeps glibc from holding on to memory that is not in use.
#[cfg(all(target_os = "linux", target_env = "gnu"))]
#[expect(unsafe_code, reason = "a call to the C library, which takes two numbers")]
fn tune_allocator() {
    use rustix::process::{Resource, getrlimit};
    // Each of its arenas reserves 64 MiB of addresses, and it makes eight for each core.
    if getrlimit(Resource::As).current.is_some() {
        // SAFETY: No other thread is running yet.
        unsafe { libc::mallopt(libc::M_ARENA_MAX, 2) };
    }
}

#[cfg(not(all(target_os = "linux", target_env = "gnu")))]
fn tune_allocator() {}
