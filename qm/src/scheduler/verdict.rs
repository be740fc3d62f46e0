//! What the result of a fetch means for its URL and for its origin.

use std::time::Duration;

use jiff::Timestamp;
use lcc_bot::Failure;
use lcc_catalog::{FetchedVersion, Finding, Job, Outcome, Retry};
use lcc_io::Backoff;
use lcc_model::{Code, Refusal, Scope, WebUrl, text::excerpt};
use rand::{RngExt, rngs::SmallRng};

use super::origin::{Blame, OriginState};
use super::pause::{NEIGHBOURS_WAIT, PauseState};
use crate::multiplexer::Answer;
use crate::{Config, OnExhausted, Retries};

/// The longest `Retry-After` that is obeyed.
const LONGEST_PAUSE: Duration = Duration::from_secs(24 * 3600);
/// How often a site that still serves the old bytes is asked again.
const STALE_RETRIES: u32 = 3;
/// The longest URL to which a page is followed when it moves.
const LONGEST_MOVE: usize = 8 << 10;

/// What a failed fetch means for the queue.
enum Verdict {
    /// The site says that the document is gone or barred.
    Remove,
    /// Another attempt would not help, but the stored copy is kept.
    GiveUp,
    RetryUrl,
    /// The URL's fault, unless other URLs fail the same way.
    SuspectSite,
    /// The site answered, and asks for patience.
    Busy(Option<Duration>),
    /// The site did not answer.
    Unreachable,
    /// The cache's own fault.
    Local,
    /// The body does not fit on the cache's disk.
    NoRoom,
}

fn verdict(failure: &Failure) -> Verdict {
    match failure {
        Failure::Status { status: 404 | 410 | 401 | 451, retry_after: None } => Verdict::Remove,
        Failure::Status { status: 429 | 503, retry_after } => Verdict::Busy(*retry_after),
        // Whatever its status, an answer that names a time is meant to pass.
        Failure::Status { retry_after: Some(wait), .. } => Verdict::Busy(Some(*wait)),
        Failure::Status { .. } | Failure::TimedOut(_) => Verdict::SuspectSite,
        Failure::Dns(_) | Failure::Connect(_) | Failure::Tls(_) | Failure::AddressRefused(_) => {
            Verdict::Unreachable
        }
        Failure::Broken(_) | Failure::BadEncoding(_) => Verdict::RetryUrl,
        Failure::Robots => Verdict::Remove,
        // A redirect to a login or maintenance host must not empty the cache.
        Failure::TooLarge { .. } | Failure::BadRedirect(_) | Failure::OutOfScope(_) => {
            Verdict::GiveUp
        }
        Failure::Scratch(_) => Verdict::Local,
        Failure::NoRoom(_) => Verdict::NoRoom,
    }
}

/// Turns a result into the outcome for its URL, and updates the state of its origin.
pub struct Judge<'a> {
    pub config: &'a Config,
    pub origin: &'a mut OriginState,
    /// The provider's own pause on that origin.
    pub own_pause: &'a mut PauseState,
    pub random: &'a mut SmallRng,
    pub now: Timestamp,
    /// True if all pages of the site have seemed to be gone, so that a mere answer ends no pause.
    pub is_outage: bool,
}

impl Judge<'_> {
    pub fn outcome(&mut self, job: &Job, result: Result<Answer, Failure>) -> Outcome {
        match result {
            Ok(answer) => self.succeeded(job, answer),
            Err(failure) => match verdict(&failure) {
                // One page that is always busy would keep its site paused, so the tracker's is
                // given up the second time. The tracker asks again itself.
                Verdict::Busy(retry_after)
                    if job.poll.is_some() && failed_at(job).is_some() && !self.is_outage =>
                {
                    self.pause_site(&failure, retry_after);
                    Outcome::GiveUp(failure.refusal())
                }
                _ if job.is_exploring() => self.exploring_failed(job, failure),
                _ => self.failed(job, failure),
            },
        }
    }

    /// The tracker asks for much that does not exist, and many sites say so with 403. Only a long
    /// run of such answers counts against the site. It asks again by its own schedule.
    fn exploring_failed(&mut self, job: &Job, failure: Failure) -> Outcome {
        let is_refusal = matches!(verdict(&failure), Verdict::SuspectSite)
            && matches!(failure, Failure::Status { status, .. } if status < 500 || job.is_look());
        if is_refusal
            && !self.is_outage
            && matches!(self.origin.record_refusal(self.now), Blame::Url)
        {
            self.own_pause.clear_if_over(self.now);
            return Outcome::GiveUp(failure.refusal());
        }
        let is_local = matches!(verdict(&failure), Verdict::Local | Verdict::NoRoom);
        let refusal = failure.refusal();
        match self.failed(job, failure) {
            Outcome::Retry(_) if is_refusal || (job.is_look() && !is_local) => {
                Outcome::GiveUp(refusal)
            }
            outcome => outcome,
        }
    }

    fn succeeded(&mut self, job: &Job, answer: Answer) -> Outcome {
        let outcome = match answer {
            Answer::NotModified { noindex, usage } => Outcome::Unchanged { noindex, usage },
            Answer::Page(version) => self.page(job, version),
            Answer::Found(Finding::Gone(reason)) => {
                Outcome::Remove(Refusal::new(Code(404), reason))
            }
            Answer::Found(finding) => Outcome::Found(finding.into()),
        };
        self.answered(outcome)
    }

    fn failed(&mut self, job: &Job, failure: Failure) -> Outcome {
        let first_failure = failed_at(job).or(Some(self.now));
        match verdict(&failure) {
            Verdict::Remove => self.answered(Outcome::Remove(failure.refusal())),
            Verdict::GiveUp => self.answered(Outcome::GiveUp(failure.refusal())),
            // In an outage, no URL is to blame.
            Verdict::SuspectSite | Verdict::RetryUrl if self.is_outage => {
                self.site_failed(job, &failure, None, Some(self.now))
            }
            Verdict::SuspectSite => {
                match self.origin.record_suspect_failure(&job.update.fetch, self.now) {
                    Blame::Site => self.site_failed(job, &failure, None, first_failure),
                    Blame::Url => {
                        self.own_pause.clear_if_over(self.now);
                        self.url_failed(job, &failure)
                    }
                }
            }
            Verdict::RetryUrl => self.url_failed(job, &failure),
            Verdict::Busy(retry_after) => {
                self.site_failed(job, &failure, retry_after, first_failure)
            }
            // Only an answer since the last outage counts against the URL, so outages don't add up.
            Verdict::Unreachable => self.site_failed(job, &failure, None, Some(self.now)),
            Verdict::Local => {
                let due = self.now + self.config.retries.first.min(Duration::from_secs(5));
                retry(Some(due), job.attempts, failed_at(job), failure.refusal())
            }
            // Finding that out may take a download, so each try waits as long as the URL has.
            Verdict::NoRoom => {
                let Retries { first, max, .. } = self.config.retries;
                let waited = self.now.duration_since(job.noticed_at).unsigned_abs();
                retry(
                    Some(self.now + waited.max(first).min(max)),
                    job.attempts,
                    failed_at(job),
                    failure.refusal(),
                )
            }
        }
    }

    /// The outcome for a URL that has answered with a permanent redirect, given the `outcome` of
    /// following that. If only pings have named it, it is gone. Otherwise it keeps its URL.
    pub fn moved(&self, job: &Job, target: WebUrl, scope: &Scope, outcome: Outcome) -> Outcome {
        let reason = format!("it has moved to {}", excerpt(target.as_str(), 500));
        let refusal = Refusal::new(Code(301), reason);
        let is_followed = job.attempts + 1 < self.config.retries.attempts.max(2)
            && target.as_str().len() <= LONGEST_MOVE;
        match outcome {
            _ if !job.pinged => outcome,
            // The inspector has told the tracker of each move that is to be followed.
            Outcome::Store(_) if job.poll.is_some() => outcome,
            // The folder's own URL without its slash can be no document.
            Outcome::Store(_) if !scope.contains(&target) => outcome,
            Outcome::Store(_) if is_followed => Outcome::Move(refusal, target),
            Outcome::Store(_)
            | Outcome::GiveUp(Refusal { code: Code::REDIRECT_OUT_OF_SCOPE, .. }) => {
                Outcome::Remove(refusal)
            }
            _ => outcome,
        }
    }

    /// Handles a failure to read robots.txt, and returns whether the last good copy may stand in.
    /// Without an answer or such a copy, RFC 9309 allows nothing, so the origin is paused.
    pub fn robots_failed(&mut self, failure: &Failure, has_copy: bool) -> bool {
        let verdict = verdict(failure);
        let retry_after = if let Verdict::Busy(retry_after) = verdict { retry_after } else { None };
        let uses_copy = has_copy && !matches!(verdict, Verdict::Unreachable | Verdict::Local);
        let asks_for_patience =
            retry_after.is_some() || matches!(failure, Failure::Status { status: 429, .. });
        if !uses_copy || asks_for_patience {
            let length = self.pause_length(retry_after);
            self.origin.pause.extend(
                Refusal::new(
                    failure.refusal().code,
                    format_args!("cannot read robots.txt: {failure}"),
                ),
                self.now,
                length,
            );
        }
        uses_copy
    }

    /// Records that the origin has answered, although perhaps with a failure that is not tried again.
    fn answered(&mut self, outcome: Outcome) -> Outcome {
        if !self.is_outage {
            self.origin.record_answer(self.now);
            self.own_pause.clear_if_over(self.now);
        }
        outcome
    }

    /// The outcome of a fetched page. It is not stored if its type is refused, or if the site still
    /// serves the bytes from before the notice.
    fn page(&mut self, job: &Job, version: FetchedVersion) -> Outcome {
        if job.mime.is_none()
            && let Err(refusal) = version.content_type.mime.accepted_by(&self.config.accepted)
        {
            return Outcome::Remove(refusal);
        }
        let (noticed, served) = (job.update.fingerprint.md5, version.digests);
        let lagging = job.known.as_ref().filter(|known| {
            known.digests == served
                && noticed.is_some_and(|md5| md5 != served.md5)
                && noticed != known.noticed_md5
        });
        let Some(known) = lagging else { return Outcome::Store(version) };

        let attempts = job.attempts + 1;
        let stale = Refusal::new(Code::STALE, "the site still serves the old bytes");
        if attempts <= STALE_RETRIES && attempts < self.config.retries.attempts {
            retry(Some(self.now + self.retry_delay(attempts)), attempts, failed_at(job), stale)
        } else if known.noticed_md5 == Some(served.md5) {
            Outcome::GiveUp(stale)
        } else {
            // This site rewrites what it serves, and the edit made no difference to the result.
            Outcome::Store(version)
        }
    }

    /// Uses up one of the attempts of a URL, and retries it later if it has more.
    fn url_failed(&mut self, job: &Job, failure: &Failure) -> Outcome {
        let attempts = job.attempts + 1;
        if attempts < self.config.retries.attempts {
            let due = self.now + self.retry_delay(attempts);
            return retry(
                Some(due),
                attempts,
                failed_at(job).or(Some(self.now)),
                failure.refusal(),
            );
        }
        match self.config.retries.on_exhausted {
            OnExhausted::Keep => Outcome::GiveUp(exhausted(failure, attempts)),
            OnExhausted::Remove => Outcome::Remove(exhausted(failure, attempts)),
        }
    }

    /// Pauses the origin. If that can be reached, the failure may be of this provider's pages alone,
    /// and so only this provider waits for long. The URL uses up an attempt only if the origin has
    /// answered for another since this one failed, and even its last attempt removes nothing.
    fn site_failed(
        &mut self,
        job: &Job,
        failure: &Failure,
        retry_after: Option<Duration>,
        failed_at: Option<Timestamp>,
    ) -> Outcome {
        self.pause_site(failure, retry_after);
        let to_blame =
            self::failed_at(job).is_some_and(|time| self.origin.answered_at >= Some(time));
        let attempts = job.attempts + u32::from(to_blame);
        if to_blame && attempts >= self.config.retries.attempts {
            return Outcome::GiveUp(exhausted(failure, attempts));
        }
        retry(None, attempts, failed_at, failure.refusal())
    }

    /// Pauses the origin and, unless it cannot be reached at all, this provider there.
    fn pause_site(&mut self, failure: &Failure, retry_after: Option<Duration>) {
        let (length, mut longest) = (self.pause_length(retry_after), Duration::MAX);
        if !matches!(verdict(failure), Verdict::Unreachable) {
            self.own_pause.extend(failure.refusal(), self.now, &length);
            longest = NEIGHBOURS_WAIT;
        }
        self.origin
            .pause
            .extend(failure.refusal(), self.now, |failures| length(failures).min(longest));
    }

    /// How long a pause lasts, by the number of failures in a row.
    fn pause_length(&mut self, retry_after: Option<Duration>) -> impl Fn(u32) -> Duration + use<> {
        let (retries, jitter) = (self.config.retries, self.jitter());
        move |failures| match retry_after {
            // The site has named its time. Back off further only if it keeps naming short ones.
            Some(asked) => {
                let at_least = Backoff::new(Duration::from_secs(1), retries.max).after(failures);
                asked.min(LONGEST_PAUSE).max(at_least)
            }
            None => retries.backoff().after(failures).mul_f64(jitter),
        }
    }

    fn retry_delay(&mut self, failures: u32) -> Duration {
        self.config.retries.backoff().after(failures).mul_f64(self.jitter())
    }

    fn jitter(&mut self) -> f64 {
        self.random.random_range(0.8..=1.0)
    }
}

/// When a job first failed. To have been held is no failure.
fn failed_at(job: &Job) -> Option<Timestamp> {
    job.failed_at.filter(|_| job.held_for.is_none())
}

fn retry(
    due: Option<Timestamp>,
    attempts: u32,
    failed_at: Option<Timestamp>,
    Refusal { code, reason }: Refusal,
) -> Outcome {
    Outcome::Retry(Retry { due, attempts, failed_at, code, reason, hold: None })
}

fn exhausted(failure: &Failure, attempts: u32) -> Refusal {
    let Refusal { code, reason } = failure.refusal();
    Refusal::new(code, format_args!("{reason}; given up after {attempts} attempts"))
}
