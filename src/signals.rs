//! Ending a long-running command cleanly, and making it read its files again.

use anyhow::{Context, Result};
use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;

/// Catches SIGTERM and SIGINT from now on, and returns a token that either cancels. Call it before
/// printing the ready line.
pub fn shutdown() -> Result<CancellationToken> {
    let mut terminate = signal(SignalKind::terminate()).context("cannot listen for SIGTERM")?;
    let mut interrupt = signal(SignalKind::interrupt()).context("cannot listen for SIGINT")?;
    let token = CancellationToken::new();
    let signalled = token.clone();
    tokio::spawn(async move {
        tokio::select! {
            _ = terminate.recv() => {}
            _ = interrupt.recv() => {}
        }
        signalled.cancel();
    });
    Ok(token)
}

/// Like [`shutdown`], for a server, which SIGHUP never ends: a reload sends that to all alike.
pub fn server_shutdown() -> Result<CancellationToken> {
    on_hangup(|| {})?;
    shutdown()
}

/// Awaits the opening of a store, but ends the process if `shutdown` comes first. An upgrade may
/// take long, its thread cannot be stopped, and it goes on at the next start.
pub async fn or_exit<T>(shutdown: &CancellationToken, opening: impl Future<Output = T>) -> T {
    tokio::select! {
        biased;
        opened = opening => opened,
        () = shutdown.cancelled() => {
            tracing::info!("stopped while opening the catalog");
            std::process::exit(0)
        }
    }
}

/// Runs `reload`, which may block, at each SIGHUP from now on.
pub fn on_hangup(reload: impl Fn() + Send + 'static) -> Result<()> {
    let mut hangup = signal(SignalKind::hangup()).context("cannot listen for SIGHUP")?;
    tokio::spawn(async move {
        while hangup.recv().await.is_some() {
            tokio::task::block_in_place(&reload);
        }
    });
    Ok(())
}
