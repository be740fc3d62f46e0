//! The pause after a failure: an origin's, or one provider's own on an origin.

use std::time::Duration;

use jiff::Timestamp;
use lcc_catalog::{CLOCK_SLACK, Pause};
use lcc_model::Refusal;

use super::PauseChange;

/// The longest that a failure of one provider's pages holds back the others on its origin.
pub const NEIGHBOURS_WAIT: Duration = Duration::from_secs(60);

/// A pause, and how much of it the catalog knows.
#[derive(Default)]
pub struct PauseState {
    /// The last pause. It stays after its time is up, until there is an answer again.
    pause: Option<Pause>,
    has_changed: bool,
    uncommitted: u32,
}

impl PauseState {
    /// Takes the pause that the catalog has, unless a later change has yet to be committed.
    pub fn load(&mut self, pause: Option<Pause>) {
        if self.is_committed() {
            self.pause = pause;
        }
    }

    /// When it ends, if that is still to come.
    pub fn until(&self, now: Timestamp) -> Option<Timestamp> {
        let pause = self.pause.as_ref().filter(|pause| pause.since <= now + CLOCK_SLACK)?;
        (pause.until > now).then_some(pause.until)
    }

    /// True from a failure until the next answer.
    pub fn is_set(&self) -> bool {
        self.pause.is_some()
    }

    /// Starts or extends it. `length` is given the number of failures in a row, in which requests
    /// that fail together count once.
    pub fn extend(
        &mut self,
        Refusal { code, reason }: Refusal,
        now: Timestamp,
        length: impl FnOnce(u32) -> Duration,
    ) {
        let running = self.until(now);
        let failures = self.pause.as_ref().map_or(0, |pause| pause.failures);
        let failures = failures.saturating_add(running.is_none().into());
        let until = (now + length(failures)).max(running.unwrap_or(now));
        self.pause = Some(Pause { since: now, until, failures, code: Some(code), reason });
        self.has_changed = true;
    }

    /// Forgets it after an answer. One to a request from before the pause does not cut that short.
    pub fn clear_if_over(&mut self, now: Timestamp) {
        if self.is_set() && self.until(now).is_none() {
            (self.pause, self.has_changed) = (None, true);
        }
    }

    /// What has become of it since the last call.
    pub fn take_change(&mut self) -> PauseChange {
        if !std::mem::take(&mut self.has_changed) {
            return PauseChange::Unchanged;
        }
        self.uncommitted += 1;
        self.pause.clone().map_or(PauseChange::Cleared, PauseChange::Set)
    }

    /// Notes that the catalog has a change that was taken.
    pub fn committed(&mut self, change: &PauseChange) {
        self.uncommitted -= u32::from(*change != PauseChange::Unchanged);
    }

    /// True if there is nothing to remember of it.
    pub fn is_blank(&self) -> bool {
        !self.is_set() && !self.has_changed && self.is_committed()
    }

    pub fn is_committed(&self) -> bool {
        self.uncommitted == 0
    }
}
