//! What a provider may do next.

use std::collections::HashMap;
use std::time::Duration;

use jiff::Timestamp;
use lcc_catalog::Job;
use lcc_model::{Origin, Prefix, Terms, Window};

use super::provider::{Lane, Pick, ProviderState};
use super::site::Step;
use super::{Role, origin::OriginState, pause::PauseState};
use crate::Config;

/// A job that falls due within this time is waited for before a round begins, since it may answer.
/// That covers the gap between pings.
const SOON: Duration = Duration::from_secs(5);

/// What a provider can do now.
pub enum Next {
    /// This job may go now.
    Run(Pick),
    /// The job that comes next is not in memory.
    NeedsHead,
    /// So many witnesses are needed for this prefix.
    NeedsWitnesses(Prefix, usize),
    /// No page has answered under this prefix. Its held URLs are on this origin.
    Failing(Prefix, Origin),
    /// Nothing may start until this time, or until one of these origins has room.
    Wait { until: Option<Timestamp>, origins: Vec<Origin> },
    /// It has no work, and nothing in flight or uncommitted.
    Done,
}

impl Next {
    fn sleep(until: Option<Timestamp>) -> Self {
        Self::Wait { until, origins: Vec::new() }
    }
}

/// Collects what a provider's jobs are waiting for.
struct Waits<'a> {
    origins: &'a HashMap<Origin, OriginState>,
    now: Timestamp,
    until: Option<Timestamp>,
    blocked: Vec<Origin>,
}

impl Waits<'_> {
    /// True if a time is still to come, which is then waited for.
    fn wait_until(&mut self, time: Option<Timestamp>) -> bool {
        let time = time.filter(|time| *time > self.now);
        self.until = self.until.into_iter().chain(time).min();
        time.is_some()
    }

    /// True if a window, the provider's own pause or an origin holds a request back, which is then
    /// waited for.
    fn wait_for(
        &mut self,
        window: &Option<Window>,
        name: &Origin,
        terms: &Terms,
        own_pauses: &HashMap<Origin, PauseState>,
    ) -> bool {
        let paused_until = own_pauses.get(name).and_then(|pause| pause.until(self.now));
        if self.wait_until(paused_until.or_else(|| closed_until(window, self.now))) {
            return true;
        }
        let Some(origin) = self.origins.get(name) else { return false };
        if !origin.admits(terms, self.now) {
            self.blocked.push(name.clone());
            return true;
        }
        self.wait_until(origin.resting_until(terms, self.now))
    }
}

/// When a closed window opens, or `None` if it is open. One that will not open again stays closed
/// until the terms change.
fn closed_until(window: &Option<Window>, now: Timestamp) -> Option<Timestamp> {
    let opens = window.as_ref()?.next_open(now).unwrap_or(Timestamp::MAX);
    (opens > now).then_some(opens)
}

/// When a job falls due. A time that is further off than any retry was set under a wrong clock.
fn due(job: &Job, config: &Config, now: Timestamp) -> Option<Timestamp> {
    Some(job.due).filter(|due| *due > now && *due <= now + config.retries.max + SOON)
}

impl ProviderState {
    pub fn next(
        &mut self,
        origins: &HashMap<Origin, OriginState>,
        config: &Config,
        now: Timestamp,
    ) -> Next {
        if self.is_drained() && self.is_settled() {
            return Next::Done;
        }
        if self.terms.paused || self.in_flight >= self.terms.connections {
            return Next::sleep(None);
        }
        if let Some(opens) = closed_until(&self.terms.window, now) {
            return Next::sleep(Some(opens));
        }
        self.pacer.follow_clock(now);

        let mut waits = Waits { origins, now, until: None, blocked: Vec::new() };
        let (mut ready, mut undecided, mut is_due_soon) = (Vec::new(), Vec::new(), false);
        for (index, lane) in self.lanes.iter().enumerate().filter(|(_, lane)| lane.has_work()) {
            let due = lane.jobs.front().and_then(|job| due(job, config, now));
            is_due_soon |= due.is_some_and(|due| due <= now + SOON);
            if waits.wait_until(due)
                || waits.wait_for(&lane.window, &lane.origin, &self.terms, &self.pauses)
            {
                continue;
            }
            let Some(job) = lane.jobs.front() else { return Next::NeedsHead };
            match self.role_of(lane, job, config, now) {
                // Notices go before the tracker's requests. A held URL has waited its turn once already.
                Some(role) => ready.push((
                    (job.poll.is_some(), job.held_for.is_none(), job.place),
                    Pick::Lane(index, role),
                )),
                None => undecided.push(index),
            }
        }
        let first =
            ready.into_iter().min_by_key(|(order, _)| *order).map(|(_, pick)| Next::Run(pick));
        let is_rounds_turn = self.is_retrying || (first.is_none() && !is_due_soon);
        let step = if is_rounds_turn && self.is_settled() {
            undecided.into_iter().find_map(|lane| self.round(lane, &mut waits))
        } else {
            None
        };
        match step.or(first) {
            Some(Next::Run(pick)) if waits.wait_until(Some(self.earliest(&pick))) => {}
            Some(next) => return next,
            None => {}
        }
        Next::Wait { until: waits.until, origins: waits.blocked }
    }

    /// When the delay and the bandwidth limit let a job start.
    fn earliest(&self, pick: &Pick) -> Timestamp {
        let announced = self.peek(pick).and_then(|job| job.update.fingerprint.len);
        self.pacer.earliest(announced.unwrap_or(self.last_bytes))
    }

    /// The role in which the front of a lane may be asked for. `None` if it has to wait for a round.
    fn role_of(&self, lane: &Lane, job: &Job, config: &Config, now: Timestamp) -> Option<Role> {
        match lane.held_under.as_ref().and_then(|prefix| self.sites.get(prefix)) {
            Some(site) if self.holds_removals() || site.is_failing() => {
                site.role_of(job, self.terms.delay, config, now)
            }
            _ => Some(Role::Queued),
        }
    }

    /// The next step in finding out whether the site of a held lane answers. `None` if that waits.
    fn round(&mut self, index: usize, waits: &mut Waits) -> Option<Next> {
        let Lane { held_under, origin, jobs, .. } = &self.lanes[index];
        let (prefix, origin) = (held_under.clone()?, origin.clone());
        let has_others = self.may_have_several(&prefix, |_| true);
        let has_other_pages = self.may_have_several(&prefix, |job| !job.is_asset());
        let site = self.sites.get_mut(&prefix)?;
        site.inquire_for(jobs.front()?, has_other_pages);
        let is_alone = !has_others && !site.is_failing();
        match site.step(waits.now) {
            Step::Wait(until) => {
                waits.wait_until(until);
                None
            }
            Step::FindWitnesses(count) => Some(Next::NeedsWitnesses(prefix, count)),
            Step::AskWitness(Job { update, .. }) => {
                let is_held_back = waits.wait_for(
                    &update.window,
                    &update.fetch.origin(),
                    &self.terms,
                    &self.pauses,
                );
                (!is_held_back).then_some(Next::Run(Pick::Witness(prefix)))
            }
            Step::AskHeld => Some(Next::Run(Pick::Lane(index, Role::Recheck))),
            // The site has no other page that could answer, so its second answer is all there is.
            Step::End { has_asked: false } if is_alone => {
                site.vouch(waits.now, waits.now);
                Some(Next::Run(Pick::Lane(index, Role::Decisive)))
            }
            Step::End { .. } => Some(Next::Failing(prefix, origin)),
        }
    }

    /// False if its queue is known to have at most one stored document under a prefix that `counts`.
    fn may_have_several(&self, prefix: &Prefix, counts: fn(&Job) -> bool) -> bool {
        let is_under = |job: &&Job| self.scope.prefix_of(&job.update.fetch) == Some(prefix);
        let jobs = self.lanes.iter().flat_map(|lane| &lane.jobs);
        self.lanes.iter().any(|lane| lane.more)
            || jobs
                .filter(is_under)
                .filter(|job| job.known.is_some() && counts(job))
                .nth(1)
                .is_some()
    }
}
