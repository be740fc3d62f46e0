//! One provider with work: the head of its queue, and what it may do next.

use std::cmp::Reverse;
use std::collections::{HashMap, HashSet, VecDeque};
use std::sync::Arc;

use jiff::Timestamp;
use lcc_bot::{Freshness, Pace, Request, Robots};
use lcc_catalog::{Job, QueueHead, Spacing};
use lcc_model::{Origin, ProviderId, Scope, Terms, Validators, Window};

use super::{origin::OriginState, pacer::Pacer, rank::Rank};

/// A provider's head, and its requests that are in flight or uncommitted.
pub struct ProviderState {
    id: ProviderId,
    pub terms: Terms,
    scope: Arc<Scope>,
    lanes: Vec<Lane>,
    pacer: Pacer,
    /// The size of the last response, as a guess at the next.
    last_bytes: u64,
    turn: u64,
    in_flight: u32,
    /// The number of its conclusions that are not yet committed.
    pub uncommitted: usize,
    /// The places of jobs that have been taken, but are still in the catalog's queue.
    taken: HashSet<u64>,
    /// True from the order to load its head until the head arrives.
    pub is_loading: bool,
    /// The timer and the origins that it waits on.
    pub parked: (Option<Timestamp>, Vec<Origin>),
}

/// The jobs in memory for one origin and window, in the order in which they fall due.
struct Lane {
    origin: Origin,
    window: Option<Window>,
    jobs: VecDeque<Job>,
    /// True if the catalog has more jobs for this lane.
    more: bool,
    /// With this few jobs left, the next ones are asked for.
    low: usize,
}

/// What a provider can do now.
pub enum Next {
    /// The front of this lane may go now.
    Run(usize),
    /// The job that comes next is not in memory.
    NeedsHead,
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

/// When a closed window opens, or `None` if it is open. One that will not open again stays closed
/// until the terms change.
fn closed_until(window: &Option<Window>, now: Timestamp) -> Option<Timestamp> {
    let opens = window.as_ref()?.next_open(now).unwrap_or(Timestamp::MAX);
    (opens > now).then_some(opens)
}

impl ProviderState {
    pub fn new(head: &QueueHead, turn: u64) -> Self {
        Self {
            id: head.provider,
            terms: head.terms.clone(),
            scope: head.scope.clone(),
            lanes: Vec::new(),
            pacer: Pacer::new(&head.terms, head.spacing),
            last_bytes: 0,
            turn,
            in_flight: 0,
            uncommitted: 0,
            taken: HashSet::new(),
            is_loading: false,
            parked: Default::default(),
        }
    }

    /// Takes a new head, without the jobs that have been taken already.
    pub fn replace(&mut self, head: QueueHead) {
        if (head.terms.delay, head.terms.bandwidth) != (self.terms.delay, self.terms.bandwidth) {
            self.pacer = Pacer::new(&head.terms, head.spacing);
        } else if head.terms.connections != self.terms.connections {
            self.pacer = Pacer::new(&head.terms, self.pacer.spacing().unwrap_or_default());
        }
        let lane = |lane: lcc_catalog::Lane| {
            let mut jobs = VecDeque::from(lane.jobs);
            jobs.retain(|job| !self.taken.contains(&job.place));
            Lane {
                origin: lane.origin,
                window: lane.window,
                more: lane.more,
                low: jobs.len() / 3,
                jobs,
            }
        };
        self.lanes = head.lanes.into_iter().map(lane).collect();
        (self.terms, self.scope, self.is_loading) = (head.terms, head.scope, false);
    }

    pub fn rank(&self) -> Rank {
        Rank { priority: Reverse(self.terms.priority), turn: self.turn, provider: self.id }
    }

    pub fn origins(&self) -> impl Iterator<Item = &Origin> {
        self.lanes.iter().map(|lane| &lane.origin)
    }

    pub fn origin(&self, lane: usize) -> &Origin {
        &self.lanes[lane].origin
    }

    pub fn is_drained(&self) -> bool {
        self.lanes.iter().all(|lane| lane.jobs.is_empty() && !lane.more)
    }

    pub fn next(&self, origins: &HashMap<Origin, OriginState>, now: Timestamp) -> Next {
        if self.is_drained() && self.in_flight == 0 && self.uncommitted == 0 {
            return Next::Done;
        }
        if self.terms.paused || self.in_flight >= self.terms.connections {
            return Next::sleep(None);
        }
        if let Some(opens) = closed_until(&self.terms.window, now) {
            return Next::sleep(Some(opens));
        }

        let (mut first, mut times, mut blocked) = (None::<(usize, &Job)>, Vec::new(), Vec::new());
        for (index, lane) in
            self.lanes.iter().enumerate().filter(|(_, l)| l.more || !l.jobs.is_empty())
        {
            let job = lane.jobs.front();
            let due = job.map(|job| job.due).filter(|due| *due > now);
            if let Some(time) = due.or_else(|| closed_until(&lane.window, now)) {
                times.push(time);
            } else if !origins
                .get(&lane.origin)
                .is_none_or(|origin| origin.admits(&self.terms, now))
            {
                blocked.push(lane.origin.clone());
            } else if let Some(job) = job {
                first = first.filter(|(_, first)| first.place < job.place).or(Some((index, job)));
            } else {
                return Next::NeedsHead;
            }
        }
        if let Some((index, job)) = first {
            let expected = job.update.fingerprint.len.unwrap_or(self.last_bytes);
            match self.pacer.earliest(expected) {
                time if time > now => times.push(time),
                _ => return Next::Run(index),
            }
        }
        Next::Wait { until: times.into_iter().min(), origins: blocked }
    }

    pub fn take(&mut self, lane: usize) -> Option<Job> {
        let job = self.lanes[lane].jobs.pop_front()?;
        self.taken.insert(job.place);
        Some(job)
    }

    pub fn runs_low(&self, lane: usize) -> bool {
        let lane = &self.lanes[lane];
        lane.more && lane.jobs.len() <= lane.low
    }

    pub fn request(&self, job: &Job, robots: Option<Arc<Robots>>, pace: Option<Pace>) -> Request {
        let validators = job.known.as_ref().map(|known| &known.validators);
        let freshness = match validators.filter(|validators| **validators != Validators::default())
        {
            _ if !job.update.fingerprint.is_empty() => Freshness::Reload,
            Some(validators) => Freshness::Revalidate(validators.clone()),
            None if job.known.is_some() => Freshness::Reload,
            None => Freshness::Any,
        };
        Request {
            url: job.update.fetch.clone(),
            scope: self.scope.clone(),
            freshness,
            robots,
            pace,
        }
    }

    /// Counts a request as started. Returns the connection that it uses, and how fast it may read.
    pub fn start(&mut self, turn: u64, now: Timestamp) -> (usize, Option<Pace>) {
        self.turn = turn;
        self.in_flight += 1;
        self.pacer.start(now)
    }

    /// Counts a request as ended. Returns the spacing, if it has to survive a restart.
    pub fn finish(&mut self, connection: usize, bytes: u64, now: Timestamp) -> Option<Spacing> {
        self.in_flight -= 1;
        self.uncommitted += 1;
        self.last_bytes = bytes;
        self.pacer.finish(connection, bytes, now);
        self.pacer.spacing()
    }

    pub fn committed(&mut self, place: Option<u64>) {
        self.uncommitted -= 1;
        if let Some(place) = place {
            self.taken.remove(&place);
        }
    }
}
