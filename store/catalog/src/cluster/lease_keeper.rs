//! Taking a lease and keeping it alive, for the work that may go on only while it lasts.

use std::time::{Duration, Instant};

use lcc_io::Blocking;
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

use crate::{Lease, LeaseKind, LeasesHandle, Result};

/// How often a process without a lease asks for one.
const POLL: Duration = Duration::from_millis(200);

/// What lease this process has, and for how long.
#[derive(Debug, Clone, Copy, Default)]
pub struct Tenure {
    /// The latest lease, even if its time is up.
    pub lease: Option<Lease>,
    /// When it ends by this process's clock; `None` for one that never does. That is counted from
    /// before the request that renewed it, so it comes before the database lets another process
    /// take over.
    pub ends: Option<Instant>,
}

impl Tenure {
    /// The lease, unless its time is up.
    pub fn current(&self) -> Option<Lease> {
        self.lease.filter(|_| self.ends.is_none_or(|ends| ends > Instant::now()))
    }
}

/// Takes a lease of one kind, renews it, and takes a new one when it is lost. Clones share it.
#[derive(Clone)]
pub struct LeaseKeeper {
    leases: LeasesHandle,
    kind: LeaseKind,
    duration: Duration,
    tenure: watch::Sender<Tenure>,
}

impl LeaseKeeper {
    pub(crate) fn new(leases: LeasesHandle, kind: LeaseKind, duration: Duration) -> Self {
        let sole = (!leases.0.is_shared()).then_some(Lease::SOLE);
        Self {
            leases,
            kind,
            duration,
            tenure: watch::Sender::new(Tenure { lease: sole, ends: None }),
        }
    }

    /// The tenure, which changes with each renewal.
    pub fn watch(&self) -> watch::Receiver<Tenure> {
        self.tenure.subscribe()
    }

    /// The time between renewals.
    pub fn beat(&self) -> Duration {
        (self.duration / 5).min(Duration::from_secs(1))
    }

    /// Keeps a lease until `stop`.
    pub async fn run(&self, stop: &CancellationToken) {
        if !self.leases.0.is_shared() {
            return stop.cancelled().await;
        }
        let mut was_failing = false;
        while !stop.is_cancelled() {
            let kept = self.renew_or_acquire(stop).await;
            match (&kept, self.kind) {
                (Err(error), LeaseKind::QueueManager) if !was_failing => {
                    tracing::warn!(%error, "cannot renew the lease; fetching stops when it ends");
                }
                (Err(error), kind) => {
                    tracing::debug!(%error, ?kind, "cannot take or renew a lease")
                }
                (Ok(()), _) => {}
            }
            was_failing = kept.is_err();
            let has_lease = self.tenure.borrow().lease.is_some();
            let pause = if has_lease { self.beat() } else { self.beat().min(POLL) };
            stop.run_until_cancelled(tokio::time::sleep(pause)).await;
        }
    }

    async fn renew_or_acquire(&self, stop: &CancellationToken) -> Result<()> {
        let Self { kind, duration, .. } = *self;
        let (before, ends) = (*self.tenure.borrow(), Some(Instant::now() + duration));
        if let Some(lease) = before.current() {
            // A renewal that hangs must not keep this process from ever asking for a new lease.
            let renewal = self.leases.run(move |leases| leases.renew(kind, lease, duration));
            let is_renewed = tokio::time::timeout(duration, renewal).await.unwrap_or(Ok(false))?;
            if is_renewed {
                self.tenure.send_modify(|tenure| {
                    // If the answer came too late, this lease's work may have been dropped already.
                    if tenure.current().is_some() {
                        tenure.ends = ends;
                    }
                });
                return Ok(());
            }
        }
        if stop.is_cancelled() {
            return Ok(());
        }
        let lease =
            self.leases.run(move |leases| leases.acquire(kind, before.lease, duration)).await?;
        if let (Some(member), LeaseKind::QueueManager) = (lease, kind) {
            tracing::info!(%member, "joined the queue managers");
        }
        self.tenure.send_replace(Tenure { lease, ends });
        Ok(())
    }

    /// Waits until this process has a lease.
    pub async fn acquired(&self) -> Lease {
        let mut tenure = self.watch();
        loop {
            if let Some(lease) = tenure.borrow_and_update().current() {
                return lease;
            }
            // The sender is `self`'s, so it is not closed.
            tenure.changed().await.ok();
        }
    }

    /// Waits until `lease` has ended, or its time is up by this process's clock.
    pub async fn lost(&self, lease: Lease) {
        let mut tenure = self.watch();
        loop {
            let now = *tenure.borrow_and_update();
            if now.current() != Some(lease) {
                return;
            }
            let Some(ends) = now.ends else { return std::future::pending().await };
            tokio::time::timeout_at(ends.into(), tenure.changed()).await.ok();
        }
    }

    /// Ends the lease now, so that another process can take over at once. Stop [`Self::run`] first.
    pub async fn give_up(&self) -> Result<()> {
        let (kind, lease) = (self.kind, self.tenure.borrow().lease);
        match lease {
            None | Some(Lease::SOLE) => Ok(()),
            Some(lease) => self.leases.run(move |leases| leases.give_up(kind, lease)).await,
        }
    }
}
