//! Keeping this manager's share of the providers even, where several managers share a catalog.

use lcc_catalog::{AssignmentHandle, Lease, LeaseKeeper, Result};
use lcc_io::Blocking;
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

/// One manager's part in sharing out the providers.
pub struct Membership {
    pub keeper: LeaseKeeper,
    pub assignment: AssignmentHandle,
    /// Changes whenever any process changes a provider or its queue.
    pub revision: watch::Receiver<u64>,
    /// Set while this is the oldest manager.
    pub leads: watch::Sender<bool>,
}

impl Membership {
    /// Takes new work as soon as it is heard of, and evens out the shares at each beat, until `stop`.
    pub async fn run(mut self, stop: CancellationToken) {
        let (tenure, mut beats) = (self.keeper.watch(), tokio::time::interval(self.keeper.beat()));
        beats.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        loop {
            let is_beat = tokio::select! {
                biased;
                () = stop.cancelled() => return,
                _ = beats.tick() => true,
                Ok(()) = self.revision.changed() => false,
            };
            let Some(lease) = tenure.borrow().current() else { continue };
            let leads = self.leads.clone();
            let shared = self.assignment.run(move |assignment| match is_beat {
                true => even_out(assignment, lease, &leads),
                false => take_new_work(assignment, lease),
            });
            if let Err(error) = shared.await {
                tracing::debug!(%error, "cannot share out the providers");
            }
        }
    }
}

/// Frees the providers of managers that have died, and takes or gives up providers.
fn even_out(
    assignment: &AssignmentHandle,
    lease: Lease,
    leads: &watch::Sender<bool>,
) -> Result<()> {
    let oldest = assignment.end_lapsed_leases()?;
    assignment.balance(lease)?;
    leads.send_replace(oldest == Some(lease));
    Ok(())
}

fn take_new_work(assignment: &AssignmentHandle, lease: Lease) -> Result<()> {
    if assignment.has_unassigned_work()? { assignment.balance(lease) } else { Ok(()) }
}
