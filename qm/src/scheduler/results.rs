//! What the scheduler does when a request ends, and when its result has been committed.

use std::sync::Arc;

use jiff::Timestamp;
use lcc_bot::{Failure, Robots};
use lcc_catalog::{Hold, Job, Outcome, Retry};
use lcc_model::{Prefix, ProviderId, Refusal};

use super::doubt::{Sign, doubt};
use super::origin::OriginState;
use super::verdict::Judge;
use super::{Conclusion, PauseChange, Role, Scheduler, Ticket};
use crate::multiplexer::{Answer, Reply};

/// When the robots.txt rules that were read add up to more than this, all are forgotten.
const ROBOTS_BYTES: usize = 32 << 20;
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
        let conclusion = self.judge(ticket, job, reply, now);
        self.finish(conclusion, wire_bytes, now)
    }

    /// Concludes a job that robots.txt bars, for which no request was made.
    pub(super) fn barred(&mut self, ticket: Ticket, job: Job, now: Timestamp) -> Conclusion {
        let outcome = Outcome::Remove(Failure::Robots.refusal());
        let conclusion = self.weigh(ticket, job, outcome, Sign::Nothing, now);
        self.record(conclusion)
    }

    /// Works out what a reply means for its URL, its site and its origin.
    fn judge(&mut self, ticket: Ticket, job: Job, reply: Reply, now: Timestamp) -> Conclusion {
        let Reply { moved_to, result, .. } = reply;
        let sign = match &result {
            Ok(Answer::NotModified { .. }) => Sign::Alive,
            Ok(Answer::Page(page)) => Sign::of_page(&job, page),
            Err(_) => Sign::Nothing,
        };
        let mut provider = self.providers.get_mut(&ticket.provider);
        let site = provider.as_mut().and_then(|provider| provider.site_of(&job));
        let mut judge = Judge {
            is_outage: site.is_some_and(|site| site.is_failing()),
            config: &self.config,
            origin: self.origins.entry(ticket.origin.clone()).or_default(),
            random: &mut self.random,
            now,
        };
        let mut outcome = judge.outcome(&job, result);
        if let Some((target, provider)) = moved_to.zip(provider) {
            outcome = judge.moved(&job, target, &provider.scope, outcome);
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
        let holds = provider.holds_removals()
            || provider.site_of(&job).is_some_and(|site| site.is_failing());
        let doubt = doubt(&job, &outcome).filter(|_| holds);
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
            }
            conclusion.outage = site.take_change().map(|change| (prefix, change));
        }
        if *role == Role::Queued {
            provider.is_retrying = matches!(outcome, Outcome::Retry(Retry { hold: None, .. }));
        }
        provider.documents +=
            u64::from(job.known.is_none() && matches!(outcome, Outcome::Store(_)));
        conclusion.urgent = matches!(role, Role::Witness | Role::Recheck);
        conclusion.fetch = (*role != Role::Witness).then_some((job, outcome));
        conclusion
    }

    /// Begins or prolongs the outage of a prefix. If that is its whole origin, the origin is paused.
    pub(super) fn failing(&mut self, ticket: Ticket, prefix: Prefix, now: Timestamp) -> Conclusion {
        let mut conclusion = Conclusion { urgent: true, ..Conclusion::new(ticket) };
        let Ticket { provider, origin, .. } = &conclusion.ticket;
        if let Some(provider) = self.providers.get_mut(provider)
            && let Some(site) = provider.sites.get_mut(&prefix)
        {
            provider.is_retrying = false;
            let wait = site.fail(&self.config, now);
            if prefix.url().path() == "/" && !wait.is_zero() {
                let origin = self.origins.entry(origin.clone()).or_default();
                origin.pause("all its pages seem to be gone".into(), now, |_| wait);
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
        self.robots_bytes += result.as_ref().ok().or(saved.as_ref()).map_or(0, Robots::weight);
        if self.robots_bytes > ROBOTS_BYTES {
            self.origins.values_mut().for_each(OriginState::forget_robots);
            self.robots_bytes = 0;
        }
        let origin = self.origins.entry(ticket.origin.clone()).or_default();
        let (config, random) = (&self.config, &mut self.random);
        let (fresh, saved) = match result {
            Ok(rules) => (Some(Arc::new(rules)), None),
            Err(failure) => {
                let mut judge = Judge { config, origin, random, now, is_outage: false };
                let uses_copy = judge.robots_failed(&failure, saved.is_some());
                (None, saved.filter(|_| uses_copy).map(Arc::new))
            }
        };
        // The rules must outlast the delay that follows their own request.
        let delay = self.providers.get(&ticket.provider).map(|provider| provider.terms.delay);
        origin.set_robots(
            fresh.clone().or(saved),
            now,
            config.robots_ttl + delay.unwrap_or_default(),
        );
        self.finish(Conclusion { robots: fresh, ..Conclusion::new(ticket) }, 0, now)
    }

    /// Counts a conclusion for which no request was made.
    fn record(&mut self, mut conclusion: Conclusion) -> Conclusion {
        self.uncommitted += 1;
        if let Some(provider) = self.providers.get_mut(&conclusion.ticket.provider) {
            provider.uncommitted += 1;
        }
        let origin = self.origins.entry(conclusion.ticket.origin.clone()).or_default();
        conclusion.pause = origin.take_pause_change();
        conclusion
    }

    /// Frees the slot and the connection of a request, and wakes the providers that waited for
    /// them.
    fn finish(
        &mut self,
        mut conclusion: Conclusion,
        wire_bytes: u64,
        now: Timestamp,
    ) -> Conclusion {
        let ticket = &conclusion.ticket;
        self.in_flight -= 1;
        self.uncommitted += 1;
        let origin = self.origins.entry(ticket.origin.clone()).or_default();
        origin.finish(ticket, now);
        conclusion.pause = origin.take_pause_change();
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
            || conclusion.spacing.is_some()
            || conclusion.outage.is_some();
        conclusion
    }

    /// Records that a conclusion is in the catalog.
    pub fn committed(&mut self, conclusion: &Conclusion) {
        let Ticket { provider: id, origin, .. } = &conclusion.ticket;
        self.uncommitted -= 1;
        if conclusion.pause != PauseChange::Unchanged
            && let Some(origin) = self.origins.get_mut(origin)
        {
            origin.pause_committed();
        }
        let Some(provider) = self.providers.get_mut(id) else { return };
        provider.committed(conclusion.fetch.as_ref().map(|(job, _)| job.place));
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
    Outcome::Retry(Retry { due: None, attempts, failed_at: Some(now), reason, hold })
}
