//! What a mirror does next, and what it keeps. Nothing here does I/O.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use lcc_io::Backoff;
use lcc_model::{MirrorFailure, MirrorName, MirrorReport, Plan, ReleaseId};

pub const RETRY: Backoff = Backoff::new(Duration::from_millis(250), Duration::from_secs(15));
/// However many releases visitors' cookies may still name.
const MAX_FOR_COOKIES: usize = 50;

#[derive(Debug, Clone, Default)]
pub struct Progress {
    /// It is live, and all its hooks have passed.
    pub installed: Option<ReleaseId>,
    /// It is whole on disk, and the hook before the install has passed.
    pub staged: Option<ReleaseId>,
    pub failures: BTreeMap<ReleaseId, FailedAttempts>,
    pub purge_failure: Option<FailedAttempts>,
}

#[derive(Debug, Clone)]
pub struct FailedAttempts {
    pub reason: String,
    pub attempts: u32,
    /// `None` if another attempt would only fail again.
    pub retry_at: Option<Instant>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Step {
    Install(ReleaseId),
    Stage(ReleaseId),
    Purge,
    Idle,
}

/// Whether a failed step is tried again.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Retry {
    Later,
    Never,
}

/// Whether purge notices are still to be sent.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Purges {
    Pending,
    AllSent,
}

impl FailedAttempts {
    pub fn after(last: Option<&Self>, reason: String, retry: Retry, now: Instant) -> Self {
        let attempts = last.map_or(0, |last| last.attempts).saturating_add(1);
        Self {
            reason,
            attempts,
            retry_at: (retry == Retry::Later).then(|| now + RETRY.after(attempts)),
        }
    }
}

impl Progress {
    /// A release that cannot be installed does not keep the next from being staged.
    pub fn next_step(&self, plan: &Plan, purges: Purges, now: Instant) -> Step {
        let is_due = |failed: Option<&FailedAttempts>| {
            failed.is_none_or(|failed| failed.retry_at.is_some_and(|at| at <= now))
        };
        let is_open = |id: &ReleaseId| self.installed != Some(*id) && is_due(self.failures.get(id));
        if let Some(id) = plan.installed.filter(is_open) {
            Step::Install(id)
        } else if let Some(id) = plan.staging.filter(|id| is_open(id) && self.staged != Some(*id)) {
            Step::Stage(id)
        } else if purges == Purges::Pending && is_due(self.purge_failure.as_ref()) {
            Step::Purge
        } else {
            Step::Idle
        }
    }

    pub fn next_retry(&self) -> Option<Instant> {
        self.failures.values().chain(&self.purge_failure).filter_map(|it| it.retry_at).min()
    }

    /// Forgets the releases that are done or no longer planned, so that each gets a new chance.
    pub fn narrow_to(&mut self, plan: &Plan) {
        let is_open = |id| plan.names(id) && self.installed != Some(id);
        self.staged = self.staged.filter(|id| is_open(*id));
        self.failures.retain(|id, _| is_open(*id));
    }

    pub fn report(&self, name: &MirrorName) -> MirrorReport {
        let newest = self.failures.last_key_value().map(|(id, failed)| (*id, failed));
        let failure = (newest.or(self.installed.zip(self.purge_failure.as_ref())))
            .map(|(release, failed)| MirrorFailure { release, reason: failed.reason.clone() });
        MirrorReport { name: name.clone(), installed: self.installed, staged: self.staged, failure }
    }
}

/// How many of the releases that were live, the latest first, stay on disk beside the present one.
pub fn retained(
    retired: &[(ReleaseId, Timestamp)],
    keep: usize,
    cookie_time: Duration,
    now: Timestamp,
) -> usize {
    let for_cookies = retired.iter().take_while(|(_, at)| now < *at + cookie_time).count();
    for_cookies.min(MAX_FOR_COOKIES).max(keep.saturating_sub(1))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn id(number: u64) -> ReleaseId {
        ReleaseId { number, tag: 0 }
    }

    #[test]
    fn an_install_goes_first_and_a_setback_holds_up_only_its_own_release() {
        let prefix = "http://a.test/".parse().unwrap();
        let plan = Plan { prefix, installed: Some(id(5)), staging: Some(id(6)) };
        let (mut progress, now) = (Progress::default(), Instant::now());
        assert_eq!(progress.next_step(&plan, Purges::Pending, now), Step::Install(id(5)));

        progress
            .failures
            .insert(id(5), FailedAttempts::after(None, "disk".into(), Retry::Later, now));
        assert_eq!(progress.next_step(&plan, Purges::Pending, now), Step::Stage(id(6)));
        assert_eq!(
            progress.next_step(&plan, Purges::Pending, now + RETRY.max),
            Step::Install(id(5))
        );

        progress
            .failures
            .insert(id(5), FailedAttempts::after(None, "hook".into(), Retry::Never, now));
        progress.staged = Some(id(6));
        assert_eq!(progress.next_step(&plan, Purges::Pending, now), Step::Purge);
        assert_eq!(progress.next_step(&plan, Purges::AllSent, now + RETRY.max), Step::Idle);
    }

    #[test]
    fn a_release_stays_while_a_cookie_may_name_it() {
        let second = |n| Timestamp::from_second(n).unwrap();
        let retired: Vec<_> = (1..=100).rev().map(|n| (id(n), second(n as i64))).collect();
        for (keep, cookie_seconds, expected) in [(1, 0, 0), (3, 0, 2), (3, 10, 10), (3, 99, 50)] {
            let cookie_time = Duration::from_secs(cookie_seconds);
            assert_eq!(retained(&retired, keep, cookie_time, second(100)), expected);
        }
    }
}
