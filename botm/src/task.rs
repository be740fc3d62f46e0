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

impl Task {
    pub fn failed(&self, failure: Failure) -> TaskResult {
        match self {
            Self::Fetch(_) => {
                TaskResult::Fetch(Fetch { wire_bytes: 0, moved_to: None, result: Err(failure) })
            }
            Self::Robots(_) => TaskResult::Robots(Err(failure)),
        }
    }
}
