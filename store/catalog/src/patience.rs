//! Waiting for a catalog on another machine no longer than a client would.

use std::time::Duration;

use lcc_io::{Turns, bounds};

use crate::database::Database;

/// The longest wait while the catalog is known to be failing.
const WHILE_FAILING: Duration = Duration::from_millis(300);

/// How many calls may block at once, those that nobody waits for any more included.
static TURNS: Turns = Turns::new(bounds::BLOCKING_THREADS / 4);

/// Bounds the waits of callers that can do without the catalog. Once one has given up, the catalog
/// counts as failing until a write succeeds. A catalog on this machine is always waited for.
#[derive(Clone)]
pub struct Patience(pub(crate) Database);

impl Patience {
    /// `None` if `answer` takes longer than `limit`.
    pub async fn wait<T>(&self, limit: Duration, answer: impl Future<Output = T>) -> Option<T> {
        if !self.0.is_shared() {
            return Some(answer.await);
        }
        let limit = if self.0.is_failing() { limit.min(WHILE_FAILING) } else { limit };
        tokio::time::timeout(limit, answer).await.inspect_err(|_| self.0.note_failing()).ok()
    }

    /// The same, for blocking work. That goes on after the wait has ended.
    pub async fn run<T: Send + 'static>(
        &self,
        limit: Duration,
        work: impl FnOnce() -> T + Send + 'static,
    ) -> Option<T> {
        self.wait(limit, TURNS.run(work)).await
    }
}
