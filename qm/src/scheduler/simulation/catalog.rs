//! The catalog, as a list for each provider.

use std::collections::{BTreeMap, HashMap};
use std::sync::Arc;

use jiff::Timestamp;
use lcc_catalog::{Job, Lane, Outage, Outcome, Pause, Pauses, QueueHead, Spacing};
use lcc_model::{Origin, ProviderId, Scope, Terms};

use crate::scheduler::{Conclusion, OutageChange, PauseChange, Ticket};

#[derive(Default)]
pub struct Account {
    pub terms: Terms,
    /// It has at most one prefix.
    pub scope: Arc<Scope>,
    pub spacing: Spacing,
    pub documents: u64,
    pub outage: Option<Outage>,
    pub queue: Vec<Job>,
}

#[derive(Default)]
pub struct Catalog {
    pub accounts: BTreeMap<ProviderId, Account>,
    pauses: HashMap<Origin, Pause>,
    own_pauses: HashMap<(ProviderId, Origin), Pause>,
    last_place: u64,
}

impl Catalog {
    pub fn account(&mut self, id: ProviderId) -> &mut Account {
        self.accounts.entry(id).or_default()
    }

    pub fn next_place(&mut self) -> u64 {
        self.last_place += 1;
        self.last_place
    }

    /// Returns whether the provider's head has to be read again.
    pub fn commit(&mut self, conclusion: &Conclusion) -> bool {
        let Ticket { provider, origin, .. } = &conclusion.ticket;
        match &conclusion.pause {
            PauseChange::Unchanged => {}
            PauseChange::Set(pause) => drop(self.pauses.insert(origin.clone(), pause.clone())),
            PauseChange::Cleared => drop(self.pauses.remove(origin)),
        }
        let key = (*provider, origin.clone());
        match &conclusion.own_pause {
            PauseChange::Unchanged => {}
            PauseChange::Set(pause) => drop(self.own_pauses.insert(key, pause.clone())),
            PauseChange::Cleared => drop(self.own_pauses.remove(&key)),
        }
        let place = self.next_place();
        let rows = self.account(*provider);
        rows.spacing = conclusion.spacing.unwrap_or(rows.spacing);
        let mut has_changed = false;
        if let Some((job, outcome)) = &conclusion.fetch {
            let row = rows.queue.extract_if(.., |row| row.place == job.place).next();
            if let (Some(row), Outcome::Retry(retry)) = (row, outcome) {
                let (due, held_for) =
                    (retry.due.unwrap_or_default(), retry.hold.as_ref().map(|hold| hold.code));
                let (attempts, failed_at) = (retry.attempts, retry.failed_at);
                rows.queue.push(Job { place, due, attempts, failed_at, held_for, ..row });
                has_changed = true;
            }
        }
        match conclusion.outage {
            _ if !rows.queue.iter().any(|row| row.held_for.is_some()) => rows.outage = None,
            Some((_, OutageChange::Lasts(outage))) => rows.outage = Some(outage),
            Some((_, OutageChange::Ended)) => rows.outage = None,
            None => {}
        }
        has_changed
    }

    /// As the catalog gives it, but with few jobs in each lane, so that lanes run dry.
    pub fn head(&self, id: ProviderId) -> QueueHead {
        let Account { terms, scope, spacing, documents, outage, queue } = &self.accounts[&id];
        let mut sorted = queue.clone();
        sorted.sort_by_key(|job| (job.due, job.place));
        let mut lanes = BTreeMap::new();
        for job in sorted {
            let (origin, window) = (job.update.fetch.origin(), job.update.window.clone());
            let waits = (job.due == Timestamp::UNIX_EPOCH, job.held_for.is_some());
            let key = (origin.clone(), window.as_ref().map(ToString::to_string), waits);
            let lane = lanes.entry(key).or_insert(Lane {
                is_polled: false,
                pauses: Pauses {
                    of_origin: self.pauses.get(&origin).cloned(),
                    own: self.own_pauses.get(&(id, origin.clone())).cloned(),
                },
                origin,
                window,
                held_under: scope.0.first().filter(|_| job.held_for.is_some()).cloned(),
                outage: outage.filter(|_| job.held_for.is_some()),
                jobs: Vec::new(),
                more: false,
            });
            lane.more = lane.jobs.len() > terms.connections as usize + 1;
            lane.jobs.extend((!lane.more).then_some(job));
        }
        QueueHead {
            traits: None,
            provider: id,
            terms: terms.clone(),
            scope: scope.clone(),
            spacing: *spacing,
            documents: *documents,
            lanes: lanes.into_values().collect(),
            yielding: false,
        }
    }
}
