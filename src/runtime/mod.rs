//! The threads on which a command runs, within the limits of its process.

#[cfg(all(target_os = "linux", target_env = "gnu"))]
mod glibc;

use anyhow::{Context, Result};
use lcc_io::bounds::BLOCKING_THREADS;

/// Runs a command to its end.
pub fn run<T>(command: impl Future<Output = Result<T>>) -> Result<T> {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    glibc::tune();
    let mut builder = tokio::runtime::Builder::new_multi_thread();
    let runtime = builder.max_blocking_threads(BLOCKING_THREADS).enable_all().build();
    runtime.context("cannot start its threads")?.block_on(command)
}
