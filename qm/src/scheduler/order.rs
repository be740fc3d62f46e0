//! What the scheduler asks of the driver.

use jiff::Timestamp;
use lcc_bot::{Failure, Request};
use lcc_catalog::{Job, Outcome, Pause, Spacing};
use lcc_model::{Origin, ProviderId};

/// One thing for the driver to do.
#[derive(Debug)]
#[expect(clippy::large_enum_variant, reason = "nearly every order is a fetch, which is large too")]
pub enum Order {
    Fetch(Ticket, Request, Job),
    /// Fetch the robots.txt of the ticket's origin.
    Robots(Ticket),
    /// Commit this; it needed no request.
    Record(Conclusion),
    /// Commit what has been concluded, then read the head of this provider's queue.
    Load(ProviderId),
}

/// A request in flight. It comes back with the result.
#[derive(Debug, Clone)]
pub struct Ticket {
    pub provider: ProviderId,
    pub origin: Origin,
    pub started: Timestamp,
    /// Which of the provider's connections it uses.
    pub connection: usize,
}

/// Everything that the catalog has to learn from one request.
#[derive(Debug)]
pub struct Conclusion {
    pub ticket: Ticket,
    pub fetch: Option<(Job, Outcome)>,
    pub pause: PauseChange,
    pub spacing: Option<Spacing>,
    /// True if it should be committed at once: it changes a pause or a spacing, or no further
    /// result is coming soon that it could share a sync with.
    pub urgent: bool,
}

/// What a request did to the pause of its origin.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum PauseChange {
    Unchanged,
    /// The origin is paused, for the first time or again.
    Set(Pause),
    /// The origin answers again.
    Cleared,
}

impl Conclusion {
    pub(super) fn refusal(ticket: Ticket, job: Job, failure: &Failure) -> Self {
        let fetch = Some((job, Outcome::Remove(failure.refusal())));
        Self { ticket, fetch, pause: PauseChange::Unchanged, spacing: None, urgent: false }
    }
}
