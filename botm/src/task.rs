//! What a worker is asked to do, and what it answers.

use lcc_bot::{Failure, Fetch, Request, Robots};
use lcc_model::Origin;

/// A request for a worker. On a link it has a number, and is called a job.
#[derive(Debug, Clone)]
pub(crate) enum Task {
    Fetch(Request),
    Robots(Origin),
}

/// The answer to the [`Task`] of the same name.
#[derive(Debug)]
pub(crate) enum TaskResult {
    Fetch(Fetch),
    Robots(Result<Robots, Failure>),
}

impl TaskResult {
    /// True if the worker has not asked the site, whose address it may not reach.
    pub fn is_refused_address(&self) -> bool {
        matches!(
            self,
            Self::Robots(Err(Failure::AddressRefused(_)))
                | Self::Fetch(Fetch {
                    result: Err(Failure::AddressRefused(_)),
                    wire_bytes: 0,
                    moved_to: None
                })
        )
    }
}

impl Task {
    pub fn origin(&self) -> Origin {
        match self {
            Self::Fetch(request) => request.url.origin(),
            Self::Robots(origin) => origin.clone(),
        }
    }

    pub fn failed(&self, failure: Failure) -> TaskResult {
        match self {
            Self::Fetch(_) => {
                TaskResult::Fetch(Fetch { wire_bytes: 0, moved_to: None, result: Err(failure) })
            }
            Self::Robots(_) => TaskResult::Robots(Err(failure)),
        }
    }
}
