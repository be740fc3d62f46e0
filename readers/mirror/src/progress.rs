//! How far the mirror has come with the plan, what it does next, and which releases it keeps.
//! Nothing here does I/O.

use std::collections::BTreeMap;
use std::time::{Duration, Instant};

use jiff::Timestamp;
use lcc_io::Backoff;
use lcc_model::{MirrorFailure, MirrorName, MirrorReport, Plan, ReleaseId};

/// The waits before a failed step, or a failed request to an upstream, is tried again.
pub const RETRY: Backoff = Backoff::new(Duration::from_millis(250), Duration::from_secs(15));
/// The most releases that stay on disk because visitors' cookies may still name them.
const MAX_FOR_COOKIES: usize = 50;

/// What the installer has achieved, and what has failed. Reports to the cache are made from this.
#[derive(Debug, Clone, Default)]
pub struct Progress {
    /// The release that is live and whose hooks have all passed.
    pub installed: Option<ReleaseId>,
    /// The release that is whole on disk and whose `before` hook has passed.
    pub staged: Option<ReleaseId>,
    /// The planned releases whose last attempt has failed.
    pub failures: BTreeMap<ReleaseId, FailedAttempts>,
    /// Set from when the live release is found to be damaged until it is mended.
    pub damage: Option<FailedAttempts>,
    /// Set while purge notices cannot be sent.
    pub purge_failure: Option<FailedAttempts>,
}

/// The failures in a row of one step.
#[derive(Debug, Clone)]
pub struct FailedAttempts {
    /// The latest error's message.
    pub reason: String,
    pub attempts: u32,
    /// When to try again, or `None` if another attempt would only fail too.
    pub retry_at: Option<Instant>,
}

/// What the installer does next.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Step {
    Install(ReleaseId),
    Mend,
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
    /// Adds one failure to the `last` ones.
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
    /// Chooses the most urgent step that is due: install, mend, stage, purge. A release that
    /// cannot be installed does not keep the next one from being staged.
    pub fn next_step(&self, plan: &Plan, purges: Purges, now: Instant) -> Step {
        let is_due = |failed: Option<&FailedAttempts>| {
            failed.is_none_or(|failed| failed.retry_at.is_some_and(|at| at <= now))
        };
        let is_open = |id: &ReleaseId| self.installed != Some(*id) && is_due(self.failures.get(id));
        if let Some(id) = plan.installed.filter(is_open) {
            Step::Install(id)
        } else if self.damage.is_some() && is_due(self.damage.as_ref()) {
            Step::Mend
        } else if let Some(id) = plan.staging.filter(|id| is_open(id) && self.staged != Some(*id)) {
            Step::Stage(id)
        } else if purges == Purges::Pending && is_due(self.purge_failure.as_ref()) {
            Step::Purge
        } else {
            Step::Idle
        }
    }

    pub fn next_retry(&self) -> Option<Instant> {
        self.failures
            .values()
            .chain(&self.damage)
            .chain(&self.purge_failure)
            .filter_map(|it| it.retry_at)
            .min()
    }

    /// Forgets the releases that are installed or no longer planned. One that is planned again
    /// later thus gets a new chance.
    pub fn narrow_to(&mut self, plan: &Plan) {
        let is_open = |id| plan.names(id) && self.installed != Some(id);
        self.staged = self.staged.filter(|id| is_open(*id));
        self.failures.retain(|id, _| is_open(*id));
    }

    /// The report for the cache. Of several failures it names that of the newest release.
    pub fn report(&self, name: &MirrorName) -> MirrorReport {
        let newest = self.failures.last_key_value().map(|(id, failed)| (*id, failed));
        let failure = (newest
            .or(self.installed.zip(self.damage.as_ref().or(self.purge_failure.as_ref()))))
        .map(|(release, failed)| MirrorFailure { release, reason: failed.reason.clone() });
        MirrorReport { name: name.clone(), installed: self.installed, staged: self.staged, failure }
    }
}

/// How many of the `retired` releases stay on disk beside the live one. The list has the most
/// recently retired first.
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
