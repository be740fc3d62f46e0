//! Ending a long-running command cleanly, and making it read its files again.

use anyhow::{Context, Result};
use tokio::signal::unix::{SignalKind, signal};
use tokio_util::sync::CancellationToken;

/// A token that SIGTERM or SIGINT cancels. Take it before printing the ready line.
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

/// Listens for SIGHUP from now on. The future runs `reload`, which may block, at each one.
pub fn on_hangup(
    stop: CancellationToken,
    reload: impl Fn() + Send + 'static,
) -> Result<impl Future<Output = ()>> {
    let mut hangup = signal(SignalKind::hangup()).context("cannot listen for SIGHUP")?;
    Ok(async move {
        while let Some(Some(())) = stop.run_until_cancelled(hangup.recv()).await {
            tokio::task::block_in_place(&reload);
        }
    })
}
