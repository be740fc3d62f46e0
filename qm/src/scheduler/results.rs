//! What the scheduler does when a request ends, and when its result has been committed.

use std::{cmp::Reverse, sync::Arc};

use jiff::Timestamp;
use lcc_bot::{Failure, Robots};
use lcc_catalog::{Hold, Job, Outcome, Pause, Retry};
use lcc_model::{Origin, Prefix, ProviderId, Refusal};

use super::doubt::{Sign, doubt};
use super::pause::{NEIGHBOURS_WAIT, PauseState};
use super::slots::Speed;
use super::verdict::Judge;
use super::{Conclusion, PauseChange, Role, Scheduler, Ticket};
use crate::multiplexer::{Answer, Reply};

/// How often a held page is held anew for saying something else than before.
const MOST_CHANGED_ANSWERS: u32 = 3;

impl Scheduler {
    /// Takes the result of an [`super::Order::Fetch`].
    pub fn fetched(
        &mut self,
        ticket: Ticket,
        job: Job,
        reply: Reply,
        now: Timestamp,
    ) -> Conclusion {
        let wire_bytes = reply.wire_bytes;
        if job.update.fetch.path_and_query() == "/robots.txt" {
            self.origins.entry(ticket.origin.clone()).or_default().forget_robots();
        }
        let has_timed_out = matches!(reply.result, Err(Failure::TimedOut(_)));
        let speed = if has_timed_out { Speed::Slow } else { Speed::Quick };
        let conclusion = self.judge(ticket, job, reply, now);
        self.finish(conclusion, wire_bytes, Some(speed), now)
    }

    /// Takes the result of a fetch whose URL the driver has found to be barred by robots.txt.
    pub fn found_barred(&mut self, ticket: Ticket, job: Job, now: Timestamp) -> Conclusion {
        let outcome = Outcome::Remove(Failure::Robots.refusal());
        let conclusion = self.weigh(ticket, job, outcome, Sign::Nothing, now);
        self.finish(conclusion, 0, None, now)
    }

    /// Takes back a fetch for which the saved rules could not be read. They are fetched anew.
    pub fn rules_lost(&mut self, ticket: Ticket, job: Job, now: Timestamp) -> Conclusion {
        self.origins.entry(ticket.origin.clone()).or_default().forget_robots();
        self.broken_off(ticket, Some(job), now)
    }

    /// Takes back a request after an [`super::Order::BreakOff`]. One for robots.txt has no job.
    pub fn broken_off(&mut self, ticket: Ticket, job: Option<Job>, now: Timestamp) -> Conclusion {
        match job {
            // A round has to hear of each request that it has made.
            Some(job) if ticket.role != Role::Queued || job.held_for.is_some() => {
                let result = Err(Failure::Scratch("the request was broken off".into()));
                let reply = Reply { wire_bytes: 0, moved_to: None, result, is_unconvincing: false };
                let conclusion = self.judge(ticket, job, reply, now);
                return self.finish(conclusion, 0, None, now);
            }
            Some(job) => {
                if let Some(provider) = self.providers.get_mut(&ticket.provider) {
                    provider.put_back(&job);
                }
            }
            None => {
                let origin = self.origins.entry(ticket.origin.clone()).or_default();
                origin.set_robots(None, now, self.config.robots_ttl);
            }
        }
        self.finish(Conclusion::new(ticket), 0, None, now)
    }

    /// Concludes a job that robots.txt bars, for which no request was made.
    pub(super) fn barred(&mut self, ticket: Ticket, job: Job, now: Timestamp) -> Conclusion {
        let outcome = Outcome::Remove(Failure::Robots.refusal());
        let conclusion = self.weigh(ticket, job, outcome, Sign::Nothing, now);
        self.record(conclusion)
    }

    /// Works out what a reply means for its URL, its site and its origin.
    fn judge(&mut self, ticket: Ticket, job: Job, reply: Reply, now: Timestamp) -> Conclusion {
        let Reply { moved_to, result, is_unconvincing, .. } = reply;
        let sign = match &result {
            _ if is_unconvincing => Sign::Nothing,
            Ok(Answer::NotModified { .. }) => Sign::Alive,
            Ok(Answer::Page(page)) => Sign::of_page(&job, page),
            // On a site that is being renamed, each page leads to another.
            Ok(Answer::Found(finding)) if !job.is_look() => Sign::of_finding(finding),
            Ok(Answer::Found(_)) | Err(_) => Sign::Nothing,
        };
        let mut provider = self.providers.get_mut(&ticket.provider);
        let site = provider.as_mut().and_then(|provider| provider.site_of(&job));
        let is_outage = site.is_some_and(|site| site.is_failing());
        let own_pause =
            provider.as_mut().and_then(|provider| provider.pauses.remove(&ticket.origin));
        let mut own_pause = own_pause.unwrap_or_default();
        let mut judge = Judge {
            is_outage,
            config: &self.config,
            origin: self.origins.entry(ticket.origin.clone()).or_default(),
            own_pause: &mut own_pause,
            random: &mut self.random,
            now,
        };
        let mut outcome = judge.outcome(&job, result);
        if let Some(provider) = provider {
            if let Some(target) = moved_to {
                outcome = judge.moved(&job, target, &provider.scope, outcome);
            }
            if !own_pause.is_blank() {
                provider.pauses.insert(ticket.origin.clone(), own_pause);
            }
        }
        // A page of a type that is refused may be a firewall's challenge.
        let sign = if matches!(outcome, Outcome::Remove(_)) { Sign::Nothing } else { sign };
        self.weigh(ticket, job, outcome, sign, now)
    }

    /// Holds an outcome that a mishap could have caused, and tells its site what it shows.
    fn weigh(
        &mut self,
        ticket: Ticket,
        job: Job,
        mut outcome: Outcome,
        sign: Sign,
        now: Timestamp,
    ) -> Conclusion {
        let mut conclusion = Conclusion::new(ticket);
        let Ticket { provider, origin, role, started, .. } = &conclusion.ticket;
        let Some(provider) = self.providers.get_mut(provider) else { return conclusion };
        // A link that the tracker finds broken costs one request, since nothing can be lost by it.
        let holds = (provider.holds_removals() && !job.is_exploring())
            || provider.site_of(&job).is_some_and(|site| site.is_failing());
        let doubt = doubt(&job, &outcome).filter(|_| holds && !job.is_look());
        if (doubt.is_some() || !provider.sites.is_empty())
            && let Some(prefix) = provider.scope.prefix_of(&job.update.fetch).cloned()
        {
            let site = provider.sites.entry(prefix.clone()).or_default();
            let is_believed =
                *role == Role::Decisive && site.believes(&job, &sign, &self.config, now);
            match doubt {
                Some(refusal) if !is_believed => {
                    outcome = hold(job.attempts, prefix.clone(), refusal, now)
                }
                // Another answer than the first may be the start of a mishap.
                Some(refusal)
                    if job.held_for != Some(refusal.code)
                        && job.attempts < MOST_CHANGED_ANSWERS =>
                {
                    outcome = hold(job.attempts + 1, prefix.clone(), refusal, now)
                }
                None if job.held_for.is_some() && sign == Sign::Alive => site.void_holds(now),
                _ => {}
            }
            if site.observe(&job, sign, *started, now) {
                self.origins.entry(origin.clone()).or_default().record_answer(now);
                if let Some(pause) = provider.pauses.get_mut(origin) {
                    pause.clear_if_over(now);
                }
            }
            conclusion.outage = site.take_change().map(|change| (prefix, change));
        }
        if *role == Role::Queued {
            provider.is_retrying = matches!(outcome, Outcome::Retry(Retry { hold: None, .. }));
        }
        provider.documents +=
            u64::from(job.known.is_none() && matches!(outcome, Outcome::Store(_)));
        if let Outcome::Found(finding) = &outcome {
            conclusion.found_bytes = finding.content().map_or(0, |content| content.packed.len());
        }
        conclusion.urgent = matches!(role, Role::Witness | Role::Recheck);
        conclusion.fetch = (*role != Role::Witness).then_some((job, outcome));
        conclusion
    }

    /// Begins or prolongs the outage of a prefix. If that is its whole origin, the origin is paused.
    pub(super) fn failing(&mut self, ticket: Ticket, prefix: Prefix, now: Timestamp) -> Conclusion {
        let mut conclusion = Conclusion { urgent: true, ..Conclusion::new(ticket) };
        let Ticket { provider, origin: name, .. } = &conclusion.ticket;
        if let Some(provider) = self.providers.get_mut(provider)
            && let Some(site) = provider.sites.get_mut(&prefix)
        {
            provider.is_retrying = false;
            let wait = site.fail(&self.config, now);
            if prefix.url().path() == "/" && !wait.is_zero() {
                let origin = self.origins.entry(name.clone()).or_default();
                let reason = Refusal::new(Pause::ALL_GONE, "all its pages seem to be gone");
                origin.pause.extend(reason.clone(), now, |_| wait.min(NEIGHBOURS_WAIT));
                provider.pauses.entry(name.clone()).or_default().extend(reason, now, |_| wait);
            }
            conclusion.outage = site.take_change().map(|change| (prefix, change));
        }
        self.record(conclusion)
    }

    /// Takes the result of an [`super::Order::FindWitnesses`].
    pub fn witnesses_found(&mut self, provider: ProviderId, prefix: &Prefix, witnesses: Vec<Job>) {
        if let Some(site) =
            self.providers.get_mut(&provider).and_then(|it| it.sites.get_mut(prefix))
        {
            site.set_witnesses(witnesses);
            self.wake(provider);
        }
    }

    /// Takes the result of an [`super::Order::Robots`]. `saved` are the last rules that the origin
    /// gave, if this request has failed.
    pub fn robots_fetched(
        &mut self,
        ticket: Ticket,
        result: Result<Robots, Failure>,
        saved: Option<Robots>,
        now: Timestamp,
    ) -> Conclusion {
        let speed = matches!(result, Err(Failure::TimedOut(_))).then_some(Speed::Slow);
        let origin = self.origins.entry(ticket.origin.clone()).or_default();
        let (config, random) = (&self.config, &mut self.random);
        let (fresh, saved) = match result {
            Ok(rules) => (Some(Arc::new(rules)), None),
            Err(failure) => {
                let own_pause = &mut PauseState::default();
                let mut judge = Judge { config, origin, own_pause, random, now, is_outage: false };
                let uses_copy = judge.robots_failed(&failure, saved.is_some());
                (None, saved.filter(|_| uses_copy).map(Arc::new))
            }
        };
        // The rules must outlast the delay that follows their own request.
        let delay = self.providers.get(&ticket.provider).map(|provider| provider.terms.delay);
        origin.set_robots(
            fresh.clone().or(saved.clone()),
            now,
            config.robots_ttl + delay.unwrap_or_default(),
        );
        if let Some(saved) = &saved {
            self.robots_saved(&ticket.origin, saved);
        }
        self.finish(Conclusion { robots: fresh, ..Conclusion::new(ticket) }, 0, speed, now)
    }

    /// Notes that the catalog has an origin's rules. Once all rules take too much memory, the
    /// largest are dropped from it, and read from the catalog for each of their URLs.
    fn robots_saved(&mut self, origin: &Origin, rules: &Arc<Robots>) {
        if let Some(origin) = self.origins.get_mut(origin) {
            origin.robots_saved(rules);
        }
        self.robots_bytes += rules.weight();
        if self.robots_bytes <= self.config.robots_memory {
            return;
        }
        let mut origins: Vec<_> = self.origins.values_mut().collect();
        origins.sort_by_cached_key(|origin| Reverse(origin.robots_weight()));
        self.robots_bytes = origins.iter().map(|origin| origin.robots_weight()).sum();
        for origin in origins {
            if self.robots_bytes <= self.config.robots_memory / 8 * 7 {
                break;
            }
            self.robots_bytes -= origin.robots_weight();
            origin.unload_robots();
        }
    }

    /// Counts a conclusion as uncommitted, and gives it what has become of the pauses.
    fn record(&mut self, mut conclusion: Conclusion) -> Conclusion {
        self.uncommitted += conclusion.weight();
        let Ticket { provider, origin, .. } = &conclusion.ticket;
        conclusion.pause = self.origins.entry(origin.clone()).or_default().pause.take_change();
        if let Some(provider) = self.providers.get_mut(provider) {
            provider.uncommitted += 1;
            let own_pause = provider.pauses.get_mut(origin);
            conclusion.own_pause =
                own_pause.map_or(PauseChange::Unchanged, PauseState::take_change);
        }
        conclusion
    }

    /// Frees the slot and the connection of a request, and wakes the providers that waited for
    /// them.
    fn finish(
        &mut self,
        conclusion: Conclusion,
        wire_bytes: u64,
        speed: Option<Speed>,
        now: Timestamp,
    ) -> Conclusion {
        let mut conclusion = self.record(conclusion);
        let ticket = &conclusion.ticket;
        let origin = self.origins.entry(ticket.origin.clone()).or_default();
        let is_counted = self.slots.finish(ticket.number, speed, now);
        if is_counted {
            origin.make_room(ticket);
        }
        origin.note_end(ticket, now);
        let mut last = true;
        if let Some(provider) = self.providers.get_mut(&ticket.provider) {
            let crawl_delay = origin.crawl_delay(&provider.terms);
            conclusion.spacing = provider.finish(ticket, wire_bytes, crawl_delay, now);
            last = provider.is_drained();
        }
        self.wake_first_waiter(&ticket.origin);
        self.wake(ticket.provider);
        conclusion.urgent |= last
            || conclusion.pause != PauseChange::Unchanged
            || conclusion.own_pause != PauseChange::Unchanged
            || conclusion.spacing.is_some()
            || conclusion.outage.is_some();
        conclusion
    }

    /// Records that a conclusion is in the catalog.
    pub fn committed(&mut self, conclusion: &Conclusion) {
        let Ticket { provider: id, origin, .. } = &conclusion.ticket;
        self.uncommitted -= conclusion.weight();
        if let Some(origin) = self.origins.get_mut(origin) {
            origin.pause.committed(&conclusion.pause);
        }
        if let Some(rules) = conclusion.robots.as_ref().filter(|_| !conclusion.is_set_aside) {
            self.robots_saved(origin, rules);
        }
        let Some(provider) = self.providers.get_mut(id) else { return };
        // A job that is set aside stays taken, or it would be fetched over and over.
        let job = conclusion.fetch.as_ref().filter(|_| !conclusion.is_set_aside);
        provider.committed(job.map(|(job, _)| job.place));
        if let Some(pause) = provider.pauses.get_mut(origin) {
            pause.committed(&conclusion.own_pause);
        }
        if let Some(site) =
            conclusion.outage.as_ref().and_then(|(prefix, _)| provider.sites.get_mut(prefix))
        {
            site.change_committed();
        }
        // A round waits until all is committed.
        if provider.is_drained() || (provider.is_settled() && !provider.sites.is_empty()) {
            self.wake(*id);
        }
    }
}

/// The outcome that holds a job, for what the site has said.
fn hold(
    attempts: u32,
    under: Prefix,
    Refusal { code, reason }: Refusal,
    now: Timestamp,
) -> Outcome {
    let hold = Some(Hold { under, code });
    Outcome::Retry(Retry { due: None, attempts, failed_at: Some(now), code, reason, hold })
}
