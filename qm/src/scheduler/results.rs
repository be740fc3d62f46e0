//! What the scheduler does when a request ends, and when its result has been committed.

use std::sync::Arc;

use jiff::Timestamp;
use lcc_bot::{Failure, Robots};
use lcc_catalog::Job;

use super::origin::OriginState;
use super::verdict::Judge;
use super::{Conclusion, PauseChange, Scheduler, Ticket};
use crate::multiplexer::Answer;

/// When the robots.txt rules that were read add up to more than this, all are forgotten.
const ROBOTS_BYTES: usize = 32 << 20;

impl Scheduler {
    /// Takes the result of an [`super::Order::Fetch`].
    pub fn fetched(
        &mut self,
        ticket: Ticket,
        job: Job,
        wire_bytes: u64,
        result: Result<Answer, Failure>,
        now: Timestamp,
    ) -> Conclusion {
        let origin = self.origins.entry(ticket.origin.clone()).or_default();
        let mut judge = Judge { config: &self.config, origin, random: &mut self.random, now };
        let outcome = judge.outcome(&job, result);
        if job.update.fetch.path_and_query() == "/robots.txt" {
            origin.forget_robots();
        }
        Conclusion { fetch: Some((job, outcome)), ..self.finish(ticket, wire_bytes, now) }
    }

    /// Takes the result of an [`super::Order::Robots`].
    pub fn robots_fetched(
        &mut self,
        ticket: Ticket,
        result: Result<Robots, Failure>,
        now: Timestamp,
    ) -> Conclusion {
        self.robots_bytes += result.as_ref().map_or(0, Robots::weight);
        if self.robots_bytes > ROBOTS_BYTES {
            self.origins.values_mut().for_each(OriginState::forget_robots);
            self.robots_bytes = 0;
        }
        let origin = self.origins.entry(ticket.origin.clone()).or_default();
        if let Err(failure) = &result {
            Judge { config: &self.config, origin, random: &mut self.random, now }
                .robots_failed(failure);
        }
        // The rules must outlast the delay that follows their own request.
        let delay = self.providers.get(&ticket.provider).map(|provider| provider.terms.delay);
        let ttl = self.config.robots_ttl + delay.unwrap_or_default();
        origin.set_robots(result.ok().map(Arc::new), now, ttl);
        self.finish(ticket, 0, now)
    }

    /// Frees the slot and the connection of a request, and wakes the providers that waited for
    /// them.
    fn finish(&mut self, ticket: Ticket, wire_bytes: u64, now: Timestamp) -> Conclusion {
        self.in_flight -= 1;
        self.uncommitted += 1;
        let origin = self.origins.entry(ticket.origin.clone()).or_default();
        let pause = origin.finish();
        let (mut spacing, mut last) = (None, true);
        if let Some(provider) = self.providers.get_mut(&ticket.provider) {
            spacing = provider.finish(ticket.connection, wire_bytes, now);
            last = provider.is_drained();
        }
        self.wake_first_waiter(&ticket.origin);
        self.wake(ticket.provider);
        let urgent = last || pause != PauseChange::Unchanged || spacing.is_some();
        Conclusion { ticket, fetch: None, pause, spacing, urgent }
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
        if let Some(provider) = self.providers.get_mut(id) {
            provider.committed(conclusion.fetch.as_ref().map(|(job, _)| job.place));
            if provider.is_drained() {
                self.wake(*id);
            }
        }
    }
}
