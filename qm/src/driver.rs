//! The scheduler's I/O: runs its orders, and tells it what happened and when.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use lcc_bot::Failure;
use lcc_catalog::{Job, Outcome, Retry, Tenure};
use lcc_io::Space;
use lcc_model::ProviderId;
use parking_lot::Mutex;
use tokio::sync::{mpsc::UnboundedReceiver, watch};
use tokio::time::sleep;
use tokio_util::sync::CancellationToken;
use tracing::{debug, info, warn};

use crate::multiplexer::{Fetched, Parcel};
use crate::requests::{Finished, PageResult, Requests};
use crate::scheduler::{
    Conclusion, HeadBudget, Order, OutageChange, PauseChange, Role, Scheduler, Ticket,
};
use crate::work::{CommitReport, Scheduled};
use crate::{Config, batch::Batch, clock, metrics::Metrics};

/// The longest sleep between looks at the clock. Timers follow the wall clock, which can be set.
const LONGEST_SLEEP: Duration = Duration::from_secs(60);
/// How often a disk that is too full to fetch is looked at again.
const DISK_POLL: Duration = Duration::from_millis(250);

/// The loop around the scheduler. It has a thread of its own.
pub struct Driver {
    pub scheduler: Scheduler,
    pub config: Config,
    pub tenure: watch::Receiver<Tenure>,
    /// Providers whose leases are given up once the scheduler is done with them.
    pub yielding: HashSet<ProviderId>,
    pub requests: Requests,
    /// How many requests the robots take at once.
    pub slots: watch::Receiver<usize>,
    /// The disk on which fetched bodies are stored. `None` if they go to a bucket.
    pub space: Option<Space>,
    /// True from when that disk is logged as full until it has room again.
    pub is_disk_full: bool,
    pub batch: Batch,
    pub reports: UnboundedReceiver<CommitReport>,
    /// The scheduler's. The writer sizes heads by it.
    pub head_budget: Arc<Mutex<HeadBudget>>,
    /// The number of URLs between the start of their fetch and their commit.
    pub fetching: Arc<AtomicUsize>,
    pub metrics: Metrics,
}

impl Driver {
    /// Blocks until `stop`. Requests in flight are then dropped; their URLs are still in the queue.
    pub fn run(self, stop: CancellationToken) {
        match tokio::runtime::Builder::new_current_thread().enable_all().build() {
            Ok(runtime) => {
                runtime.block_on(self.drive(stop));
                runtime.shutdown_background();
            }
            Err(error) => tracing::error!(%error, "cannot start fetching"),
        }
    }

    async fn drive(mut self, stop: CancellationToken) {
        let mut stopped = std::pin::pin!(stop.cancelled());
        loop {
            let lease_left = self.follow_tenure();
            let disk_wait = self.watch_disk();
            let slots = *self.slots.borrow_and_update();
            self.scheduler.set_slots(if disk_wait.is_some() { 0 } else { slots });
            let now = clock();
            while let Some(order) = self.scheduler.poll(now) {
                self.execute(order);
            }
            for provider in
                self.yielding.extract_if(|id| !self.scheduler.has_provider(*id)).collect::<Vec<_>>()
            {
                self.batch.push(Scheduled::YieldLease(provider));
            }
            *self.head_budget.lock() = self.scheduler.head_budget();
            let wait =
                self.scheduler.next_wake().map(|time| time.duration_since(now).unsigned_abs());
            let batch_left = self.batch.send_if_due();
            let wait = wait.into_iter().chain(lease_left).chain(batch_left).chain(disk_wait).min();

            tokio::select! {
                biased;
                () = &mut stopped => return,
                report = self.reports.recv() => match report {
                    Some(report) => self.apply_report(report),
                    None => return,
                },
                Some(finished) = self.requests.next() => match finished {
                    Ok(finished) => self.conclude(finished),
                    Err(error) => return tracing::error!(%error, "a fetch broke down"),
                },
                Ok(()) = self.slots.changed() => {}
                () = sleep(wait.unwrap_or_default().min(LONGEST_SLEEP)), if wait.is_some() => {}
            }
        }
    }

    /// `None` if the disk has room for fetching, and otherwise when to look again.
    fn watch_disk(&mut self) -> Option<Duration> {
        let space = self.space.as_ref()?;
        let is_short = space.room().stops_fetching();
        let is_full = is_short && (self.is_disk_full || space.is_short_for_good());
        match (std::mem::replace(&mut self.is_disk_full, is_full), is_full) {
            (false, true) => tracing::error!("{}", Space::FULL),
            (true, false) => info!("the disk has room again"),
            _ => {}
        }
        is_short.then_some(DISK_POLL)
    }

    /// Forgets everything when the lease ends, since another manager may then take the providers.
    /// Returns how long the lease has left.
    fn follow_tenure(&mut self) -> Option<Duration> {
        let tenure = *self.tenure.borrow();
        let left = tenure.ends.map(|ends| ends.saturating_duration_since(Instant::now()));
        let lease = tenure.lease.filter(|_| left != Some(Duration::ZERO));
        if self.batch.lease() != lease {
            self.batch.begin_lease(lease);
            self.requests.clear();
            self.scheduler = Scheduler::new(self.config.clone(), 0, rand::random());
            self.yielding.clear();
            self.fetching.store(0, Ordering::Relaxed);
        }
        lease.and(left)
    }

    fn execute(&mut self, order: Order) {
        match order {
            Order::Fetch(ticket, request, job) => {
                let Job { provider, set, url, .. } = &job;
                debug!(%provider, set = set.get(), %url, at = %ticket.started, "fetching");
                self.fetching.fetch_add((ticket.role != Role::Witness).into(), Ordering::Relaxed);
                self.requests.fetch(ticket, request, job);
            }
            Order::Robots(ticket) => self.requests.fetch_robots(ticket),
            Order::FindWitnesses(provider, prefix, count) => {
                self.requests.find_witnesses(provider, prefix, count)
            }
            Order::BreakOff(number) => self.requests.break_off(number),
            Order::Record(conclusion) => {
                self.fetching.fetch_add(conclusion.fetch.is_some().into(), Ordering::Relaxed);
                self.record(conclusion, None);
            }
            Order::Load(provider) => self.batch.push(Scheduled::Load(provider)),
        }
    }

    /// Gives the result of a request to the scheduler, and records what that concludes.
    fn conclude(&mut self, finished: Finished) {
        let (conclusion, parcel) = match finished {
            Finished::Page(ticket, job, result) => self.conclude_page(ticket, job, result),
            Finished::RobotsBrokenOff(ticket) => {
                (self.scheduler.broken_off(ticket, None, clock()), None)
            }
            Finished::Robots(ticket, result, saved) => {
                (self.scheduler.robots_fetched(ticket, result, saved, clock()), None)
            }
            Finished::Witnesses(provider, prefix, found) => {
                return self.scheduler.witnesses_found(provider, &prefix, found);
            }
        };
        let stores = matches!(conclusion.fetch, Some((_, Outcome::Store(_))));
        self.record(conclusion, parcel.filter(|_| stores));
    }

    fn conclude_page(
        &mut self,
        ticket: Ticket,
        job: Job,
        result: PageResult,
    ) -> (Conclusion, Option<Parcel>) {
        let (now, is_counted) = (clock(), ticket.role != Role::Witness);
        let conclusion = match result {
            PageResult::Fetched(Fetched { reply, parcel }) => {
                self.metrics.wire_bytes.inc_by(reply.wire_bytes);
                if let Err(failure @ (Failure::Scratch(_) | Failure::NoRoom(_))) = &reply.result {
                    tracing::error!(url = %job.url, %failure, "a fetch is put off");
                }
                return (self.scheduler.fetched(ticket, job, reply, now), parcel);
            }
            PageResult::Barred => self.scheduler.found_barred(ticket, job, now),
            PageResult::RulesLost => self.scheduler.rules_lost(ticket, job, now),
            PageResult::BrokenOff => {
                info!(provider = %job.provider, url = %job.url, "a slow request is broken off, and will be made again");
                self.scheduler.broken_off(ticket, Some(job), now)
            }
        };
        self.fetching
            .fetch_sub((is_counted && conclusion.fetch.is_none()).into(), Ordering::Relaxed);
        (conclusion, None)
    }

    /// Logs a conclusion, and adds it to the batch.
    fn record(&mut self, conclusion: Conclusion, parcel: Option<Parcel>) {
        if let Some((job, outcome)) = &conclusion.fetch {
            log(job, outcome);
        }
        let Ticket { provider, origin, .. } = &conclusion.ticket;
        let has_own = matches!(conclusion.own_pause, PauseChange::Set(_));
        match if has_own { &conclusion.own_pause } else { &conclusion.pause } {
            PauseChange::Set(pause) => {
                let until = format!("{:.0}", pause.until);
                warn!(%provider, %origin, %until, reason = pause.reason, "paused");
            }
            PauseChange::Cleared => info!(%provider, %origin, "answers again"),
            PauseChange::Unchanged => {}
        }
        match &conclusion.outage {
            Some((prefix, OutageChange::Lasts(outage))) if outage.rounds == 1 => {
                warn!(%provider, %prefix, "all pages seem to be gone, so removals are held");
            }
            Some((prefix, OutageChange::Ended)) => info!(%provider, %prefix, "pages answer again"),
            _ => {}
        }
        self.batch.push(Scheduled::Conclusion(Box::new(conclusion), parcel));
    }

    /// Tells the scheduler what the writer has committed and read. A report from an earlier lease is
    /// ignored.
    fn apply_report(&mut self, CommitReport { lease, has_sets, committed, heads }: CommitReport) {
        self.follow_tenure();
        if Some(lease) != self.batch.lease() {
            return;
        }
        if has_sets {
            self.batch.hurry();
        }
        let now = clock();
        for conclusion in &committed {
            self.scheduler.committed(conclusion);
            if let Some((job, outcome)) = &conclusion.fetch {
                self.fetching.fetch_sub(1, Ordering::Relaxed);
                self.metrics.count_commit(job, outcome, now);
            }
        }
        self.yielding.extend(heads.iter().filter(|head| head.yielding).map(|head| head.provider));
        for head in heads {
            self.scheduler.set_head(head);
        }
    }
}

fn log(job @ Job { provider, set, url, .. }: &Job, outcome: &Outcome) {
    let set = set.get();
    match outcome {
        Outcome::Store(version) => {
            debug!(%provider, set, %url, size = version.digests.size, "fetched")
        }
        Outcome::Unchanged { .. } => debug!(%provider, set, %url, "unchanged"),
        Outcome::Retry(Retry { hold: Some(_), reason, .. }) => {
            debug!(%provider, set, %url, reason, "held")
        }
        Outcome::Retry(retry) => {
            debug!(%provider, set, %url, reason = retry.reason, "will be retried")
        }
        Outcome::Found(finding) => {
            debug!(%provider, set, %url, successor = finding.successor().map(|it| it.as_str()), "is no document")
        }
        Outcome::GiveUp(refusal) if job.is_look() => {
            debug!(%provider, %url, reason = refusal.reason, "cannot be read")
        }
        Outcome::GiveUp(refusal) => {
            info!(%provider, set, %url, reason = refusal.reason, "given up")
        }
        Outcome::Remove(refusal) | Outcome::Move(refusal, _) => {
            debug!(%provider, set, %url, reason = refusal.reason, "gone")
        }
    }
}
