//! A circuit breaker. Once a server has left a request unanswered, one caller at a time finds out
//! whether it is back, and the others fail at once. So a hang uses up no threads.

use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

/// Whether one server hangs.
#[derive(Default)]
pub struct Breaker {
    hangs: AtomicBool,
    /// True while some caller is finding out whether it still does.
    is_on_trial: AtomicBool,
}

/// The right to make one request.
pub struct Attempt<'a> {
    breaker: &'a Breaker,
    is_trial: bool,
}

impl Breaker {
    /// `None` if the server hangs, and another caller is waiting for it.
    pub fn admit(&self) -> Option<Attempt<'_>> {
        let is_trial = self.hangs.load(SeqCst);
        if is_trial && self.is_on_trial.swap(true, SeqCst) {
            return None;
        }
        Some(Attempt { breaker: self, is_trial })
    }

    /// True if the last request that ended had no answer.
    pub fn hangs(&self) -> bool {
        self.hangs.load(SeqCst)
    }
}

impl Attempt<'_> {
    /// Records how the request ended. A refusal is an answer too.
    pub fn end(self, was_answered: bool) {
        self.breaker.hangs.store(!was_answered, SeqCst);
    }
}

impl Drop for Attempt<'_> {
    fn drop(&mut self) {
        if self.is_trial {
            self.breaker.is_on_trial.store(false, SeqCst);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn while_a_server_hangs_one_caller_at_a_time_waits_for_it() {
        let breaker = Breaker::default();
        let (first, _second) = (breaker.admit().unwrap(), breaker.admit().unwrap());
        first.end(false);

        let trial = breaker.admit().unwrap();
        assert!(breaker.admit().is_none());
        trial.end(false);
        breaker.admit().unwrap().end(true);

        let both = [breaker.admit(), breaker.admit()];
        assert!(both.iter().all(Option::is_some));
    }
}
