//! The messages to and from the writer.

use std::sync::Arc;

use lcc_catalog::{Absorbed, Lease, QueueHead, Receipt};
use lcc_model::{Action, Notice, ProviderId, Reach};
use tokio::sync::oneshot;

use crate::multiplexer::Parcel;
use crate::scheduler::Conclusion;

/// A message to the writer.
pub enum Work {
    Set(SmallSet),
    /// A batch from the scheduler, which was then working as this member.
    Scheduled(Lease, Vec<Scheduled>),
    /// Another thread has changed the queue.
    QueueChanged,
    /// The uploader has a result for the writer to take.
    UploadEnded,
    Stop,
}

/// One thing that the scheduler asks of the writer.
pub enum Scheduled {
    /// Commit the result of a request, with its body if that is to be stored.
    Conclusion(Box<Conclusion>, Option<Parcel>),
    /// Read the head of this provider's queue.
    Load(ProviderId),
    /// Give up this provider's lease. Nothing is in flight for it.
    YieldLease(ProviderId),
}

impl Scheduled {
    pub fn provider(&self) -> ProviderId {
        match self {
            Self::Conclusion(conclusion, _) => conclusion.ticket.provider,
            Self::Load(provider) | Self::YieldLease(provider) => *provider,
        }
    }
}

/// A set that goes into the queue in one transaction, while its provider waits for the answer.
pub struct SmallSet {
    pub provider: ProviderId,
    pub reach: Reach,
    pub receipt: Receipt,
    pub notices: Arc<Vec<Notice>>,
    /// Gets `None` if the set has to go to the spool.
    pub reply: oneshot::Sender<Option<Absorbed>>,
}

impl SmallSet {
    pub fn may_remove(&self) -> bool {
        self.reach != Reach::Partial || self.notices.iter().any(|it| it.action == Action::Remove)
    }
}

/// What the writer tells the scheduler after a commit. It is one message so that no job is started
/// between the commit of a result and the head that follows from it.
pub struct CommitReport {
    pub lease: Lease,
    /// True if the commit had a small set, whose provider may be waiting for the fetches.
    pub has_sets: bool,
    pub committed: Vec<Conclusion>,
    pub heads: Vec<QueueHead>,
}
