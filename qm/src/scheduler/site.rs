//! The pages under one of a provider's prefixes, while some of them are held.
//!
//! A page that seems to be gone is *held*. Once another page of the site has answered, the held one
//! is asked for again, and that second answer decides. If no page in the queue answers, a *round*
//! of requests asks some *witnesses*: stored pages that nobody has notified. A round that finds no
//! page begins or prolongs an *outage*, in which nothing is removed until the grace is over.

use std::collections::VecDeque;
use std::time::Duration;

use jiff::Timestamp;
use lcc_catalog::{CLOCK_SLACK, Job, Outage};

use super::doubt::{Landing, Sign};
use super::{OutageChange, Role};
use crate::Config;

/// The witnesses of a round. There are many, since the first few may really be gone.
const WITNESSES: usize = 8;
/// The held pages that are asked for after them, in an outage.
const RECHECKS: usize = 3;
/// How long an answer vouches for the site, and for how many removals. That number doubles each time
/// that it is used up, so an outage that begins meanwhile can never take most of a large site.
const VOUCHES_FOR: Duration = Duration::from_secs(600);
const FIRST_ALLOWANCE: u32 = 64;
/// The most that one round adds to an outage beyond the wait before it, unless that is over a twentieth
/// of the grace. So a stop of the cache, or a jump of its clock, does not use up the grace.
const LONGEST_ROUND: Duration = Duration::from_secs(60);

/// What is known of whether a site answers.
pub struct Site {
    outage: Option<Outage>,
    outage_changed: bool,
    uncommitted_outages: u32,
    answer: Option<Answer>,
    allowance: u32,
    /// What pages said before this time was said in an outage, and counts for nothing.
    void_before: Timestamp,
    last_landing: Option<Landing>,
    round: Option<Round>,
    assets: AssetsShow,
}

/// What the answer for a style or an image shows, given what a round is held for.
#[derive(Clone, Copy, PartialEq, Eq)]
enum AssetsShow {
    /// That other assets can be believed.
    TheirLike,
    Nothing,
    /// That the site is alive, since it has no page but the one that is held.
    All,
}

/// The latest request that showed the site to be alive.
struct Answer {
    started: Timestamp,
    ended: Timestamp,
    removals_left: u32,
    /// The path that answered, if any did.
    path: Option<String>,
    is_for_pages: bool,
}

/// The requests that a round has yet to make.
struct Round {
    witnesses: Witnesses,
    witnesses_left: usize,
    held_left: usize,
    has_asked: bool,
}

enum Witnesses {
    Unknown,
    Wanted,
    Found(VecDeque<Job>),
}

/// The next step of a round.
pub enum Step<'a> {
    /// Wait until this time, or else for the witnesses to be found.
    Wait(Option<Timestamp>),
    FindWitnesses(usize),
    AskWitness(&'a Job),
    AskHeld,
    /// Nothing has answered. `has_asked` is false if there was no witness to ask.
    End {
        has_asked: bool,
    },
}

impl Default for Site {
    fn default() -> Self {
        Self {
            outage: None,
            outage_changed: false,
            uncommitted_outages: 0,
            answer: None,
            allowance: FIRST_ALLOWANCE,
            void_before: Timestamp::MIN,
            last_landing: None,
            round: None,
            assets: AssetsShow::TheirLike,
        }
    }
}

impl Site {
    /// Takes the outage that the catalog has, unless a later change has yet to be committed. The
    /// witnesses are looked for again, since their provider may have removed them.
    pub fn reload(&mut self, outage: Option<Outage>) {
        if self.uncommitted_outages == 0 {
            self.outage = outage;
        }
        if let Some(round) = &mut self.round
            && matches!(&round.witnesses, Witnesses::Found(jobs) if !jobs.is_empty())
        {
            round.witnesses = Witnesses::Unknown;
        }
    }

    pub fn is_failing(&self) -> bool {
        self.outage.is_some()
    }

    fn is_past_grace(&self, config: &Config) -> bool {
        self.outage.is_some_and(|outage| outage.lasted >= config.removal_grace)
    }

    /// The role in which a held job may be asked for now. `None` if it has to wait for a round.
    /// `delay` is the provider's wait between requests.
    pub fn role_of(
        &self,
        held: &Job,
        delay: Duration,
        config: &Config,
        now: Timestamp,
    ) -> Option<Role> {
        let held_at = held.failed_at.unwrap_or_default();
        let vouches = |answer: &Answer| {
            answer.started >= held_at
                && answer.removals_left > 0
                && (answer.is_for_pages || held.is_asset())
                && (answer.ended..answer.ended + VOUCHES_FOR + delay).contains(&now)
        };
        if self.is_past_grace(config) || self.answer.as_ref().is_some_and(vouches) {
            return Some(Role::Decisive);
        }
        // It was held under a wrong clock, and has to be held anew.
        (held_at > now).then_some(Role::Queued)
    }

    /// Counts a request in this role as started.
    pub fn start(&mut self, role: Role) {
        match (role, &mut self.answer, &mut self.round) {
            (Role::Decisive, Some(answer), _) if answer.removals_left > 0 => {
                answer.removals_left -= 1;
                if answer.removals_left == 0 {
                    self.allowance = self.allowance.saturating_mul(2);
                }
            }
            (Role::Recheck, _, Some(round)) => round.held_left -= 1,
            _ => {}
        }
    }

    /// True if the answer to a decisive request, which has shown `sign`, may be acted on.
    pub fn believes(&mut self, held: &Job, sign: &Sign, config: &Config, now: Timestamp) -> bool {
        self.void_before = self.void_before.min(now);
        // The page to which all others lead may be the maintenance page.
        if let Sign::Redirects(landing) = sign
            && self
                .answer
                .take_if(|it| it.path.as_ref().is_some_and(|path| landing.is_at(path)))
                .is_some()
            && !self.is_past_grace(config)
        {
            return false;
        }
        match self.outage {
            Some(_) => self.is_past_grace(config),
            None => held.failed_at.is_some_and(|held_at| held_at >= self.void_before),
        }
    }

    /// The time after which robots.txt must have been read, for its refusal of a job to count.
    pub fn doubted_since(&self, job: &Job) -> Option<Timestamp> {
        job.held_for.and(job.failed_at).max(self.outage.map(|outage| outage.seen_at))
    }

    /// Takes in what the answer to a request for `job` has shown. Returns whether the site is alive.
    pub fn observe(&mut self, job: &Job, sign: Sign, started: Timestamp, now: Timestamp) -> bool {
        let path = job.update.fetch.path();
        let is_for_pages = !job.is_asset() || self.assets == AssetsShow::All;
        let is_alive = job.is_page()
            && (is_for_pages || self.assets == AssetsShow::TheirLike)
            && match sign {
                Sign::Alive => !self.last_landing.as_ref().is_some_and(|last| last.is_at(path)),
                Sign::Redirects(landing) => {
                    let last = self.last_landing.replace(landing.clone());
                    last.is_some_and(|last| last.differs_from(&landing))
                }
                Sign::Nothing => false,
            };
        if is_alive {
            self.vouch(started, now);
            if let Some(answer) = &mut self.answer {
                (answer.path, answer.is_for_pages) = (Some(path.into()), is_for_pages);
            }
        }
        is_alive
    }

    /// Notes the job for which the next step of a round is taken. `has_other_pages` is true if more
    /// of the site's pages are queued.
    pub fn inquire_for(&mut self, held: &Job, has_other_pages: bool) {
        let is_only_page = !has_other_pages && self.next_witness().is_some_and(Job::is_asset);
        self.assets = match (held.is_asset(), is_only_page) {
            (true, _) => AssetsShow::TheirLike,
            (false, true) => AssetsShow::All,
            (false, false) => AssetsShow::Nothing,
        };
    }

    /// Forgets the last answer, whose time means nothing once the clock has been set back.
    pub fn forget_answer(&mut self) {
        self.answer = None;
    }

    /// Notes that a held page has come back, so the others were probably held in the same mishap.
    pub fn void_holds(&mut self, now: Timestamp) {
        self.void_before = now;
    }

    /// Lets the pages that were held by `started` be asked for again, and ends any outage.
    pub fn vouch(&mut self, started: Timestamp, now: Timestamp) {
        // A request from before the clock was set back is later than no hold, whatever its time.
        let started = if started <= now { started } else { Timestamp::MIN };
        self.answer = Some(Answer {
            started,
            ended: now,
            removals_left: self.allowance,
            path: None,
            is_for_pages: true,
        });
        (self.round, self.assets) = (None, AssetsShow::TheirLike);
        if self.outage.take().is_some() {
            self.outage_changed = true;
            self.void_holds(now);
        }
    }

    /// The next step of a round, which it begins if one is due.
    pub fn step(&mut self, now: Timestamp) -> Step<'_> {
        let waits = |outage: &Outage| now < outage.until && outage.seen_at <= now + CLOCK_SLACK;
        if let Some(outage) = self.outage.filter(waits) {
            return Step::Wait(Some(outage.until));
        }
        let (witnesses_left, held_left) = (WITNESSES, if self.is_failing() { RECHECKS } else { 0 });
        let witnesses = Witnesses::Unknown;
        let round = self.round.get_or_insert(Round {
            witnesses,
            witnesses_left,
            held_left,
            has_asked: false,
        });
        if matches!(round.witnesses, Witnesses::Unknown) {
            round.witnesses = Witnesses::Wanted;
            return Step::FindWitnesses(round.witnesses_left);
        }
        let Witnesses::Found(jobs) = &round.witnesses else { return Step::Wait(None) };
        match jobs.front() {
            Some(witness) => Step::AskWitness(witness),
            None if round.held_left > 0 => Step::AskHeld,
            None => Step::End { has_asked: round.has_asked },
        }
    }

    /// Takes the witnesses that were asked for.
    pub fn set_witnesses(&mut self, mut jobs: Vec<Job>) {
        if let Some(round @ Round { witnesses: Witnesses::Wanted, .. }) = &mut self.round {
            jobs.truncate(round.witnesses_left);
            round.witnesses = Witnesses::Found(jobs.into());
        }
    }

    pub fn next_witness(&self) -> Option<&Job> {
        let Witnesses::Found(jobs) = &self.round.as_ref()?.witnesses else { return None };
        jobs.front()
    }

    pub fn take_witness(&mut self) -> Option<Job> {
        let round = self.round.as_mut()?;
        let Witnesses::Found(jobs) = &mut round.witnesses else { return None };
        let witness = jobs.pop_front()?;
        (round.witnesses_left, round.has_asked) = (round.witnesses_left - 1, true);
        Some(witness)
    }

    /// Ends a round in which nothing has answered. Returns how long the next has to wait.
    pub fn fail(&mut self, config: &Config, now: Timestamp) -> Duration {
        let since = |earlier, later: Timestamp| {
            Duration::try_from(later.duration_since(earlier)).unwrap_or_default()
        };
        let (rounds, lasted) = self.outage.map_or((1, Duration::ZERO), |last| {
            let longest =
                since(last.seen_at, last.until) + LONGEST_ROUND.min(config.removal_grace / 20);
            (last.rounds.saturating_add(1), last.lasted + since(last.seen_at, now).min(longest))
        });
        let wait =
            config.retries.backoff().after(rounds).min(config.removal_grace.saturating_sub(lasted));
        self.outage = Some(Outage { lasted, rounds, seen_at: now, until: now + wait });
        (self.outage_changed, self.round, self.answer) = (true, None, None);
        wait
    }

    /// The outage as it has to be stored, if it has changed since the last call.
    pub fn take_change(&mut self) -> Option<OutageChange> {
        if !std::mem::take(&mut self.outage_changed) {
            return None;
        }
        self.uncommitted_outages += 1;
        Some(self.outage.map_or(OutageChange::Ended, OutageChange::Lasts))
    }

    pub fn change_committed(&mut self) {
        self.uncommitted_outages -= 1;
    }
}
