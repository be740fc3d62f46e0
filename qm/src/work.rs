//! The messages to and from the writer.

use std::sync::Arc;

use lcc_model::{Notice, ProviderId, SetKind};
use lcc_store::{Absorbed, Head, Member, Receipt};
use tokio::sync::oneshot;

use crate::multiplexer::Parcel;
use crate::scheduler::Conclusion;

pub enum Work {
    Set(SmallSet),
    /// From the scheduler, which was then working as this member.
    Scheduled(Member, Vec<Scheduled>),
    /// Another thread has changed the queue.
    QueueChanged,
    Stop,
}

pub enum Scheduled {
    Conclusion(Box<Conclusion>, Option<Parcel>),
    Load(ProviderId),
    /// Nothing is in flight for a provider whose lease is to be given up.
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

pub struct SmallSet {
    pub provider: ProviderId,
    pub kind: SetKind,
    pub receipt: Receipt,
    pub notices: Arc<Vec<Notice>>,
    /// Gets `None` if the set has to go to the spool.
    pub reply: oneshot::Sender<Option<Absorbed>>,
}

/// What the scheduler learns after a commit. It is one message so that no job is started between
/// the commit of a result and the head that follows from it.
pub struct CommitReport {
    pub member: Member,
    /// A provider has just sent a small set, and someone may be waiting for what comes of it.
    pub has_sets: bool,
    pub committed: Vec<Conclusion>,
    pub heads: Vec<Head>,
}
