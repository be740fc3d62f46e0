//! The scheduler's I/O: runs its orders, and tells it what happened and when.

use std::collections::HashSet;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, Instant};

use lcc_bot::{Failure, Robots};
use lcc_catalog::{Job, Outcome, QueueHandle, Retry, Tenure};
use lcc_io::Blocking;
use lcc_model::{Origin, Prefix, ProviderId};
use tokio::sync::{mpsc::UnboundedReceiver, watch};
use tokio::{runtime::Handle, task::JoinSet, time::sleep};
use tokio_util::sync::CancellationToken;
use tracing::{debug, info, warn};

use crate::multiplexer::{Compress, Fetched, Multiplexer, Parcel};
use crate::scheduler::{Conclusion, Order, OutageChange, PauseChange, Role, Scheduler, Ticket};
use crate::work::{CommitReport, Scheduled};
use crate::{Config, batch::Batch, clock, metrics::Metrics};

/// The longest sleep between looks at the clock. Timers follow the wall clock, which can be set.
const LONGEST_SLEEP: Duration = Duration::from_secs(60);
/// The wait before the catalog is asked for witnesses again, after an error.
const WITNESS_RETRY: Duration = Duration::from_secs(2);

/// The loop around the scheduler. It has a thread of its own.
pub struct Driver {
    pub scheduler: Scheduler,
    pub config: Config,
    pub tenure: watch::Receiver<Tenure>,
    /// Providers whose leases are given up once the scheduler is done with them.
    pub yielding: HashSet<ProviderId>,
    pub multiplexer: Multiplexer,
    /// For what is seldom needed, and so is in no head.
    pub catalog: QueueHandle,
    pub batch: Batch,
    /// The process's runtime, which has a thread for each core.
    pub runtime: Handle,
    pub reports: UnboundedReceiver<CommitReport>,
    /// How many providers the scheduler has. The writer sizes heads by it.
    pub providers_with_work: Arc<AtomicUsize>,
    /// The number of URLs between the start of their fetch and their commit.
    pub fetching: Arc<AtomicUsize>,
    pub metrics: Metrics,
}

/// A request that has ended, with its result.
#[expect(clippy::large_enum_variant, reason = "nearly every request is for a page")]
enum Finished {
    Page(Ticket, Job, Fetched),
    /// After a failure, it has the last rules that were read.
    Robots(Ticket, Result<Robots, Failure>, Option<Robots>),
    Witnesses(ProviderId, Prefix, Vec<Job>),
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
        let mut requests = JoinSet::new();
        let mut stopped = std::pin::pin!(stop.cancelled());
        let mut slots = self.multiplexer.pool.capacity();
        loop {
            let lease_left = self.follow_tenure(&mut requests);
            self.scheduler.set_slots(*slots.borrow_and_update());
            let now = clock();
            while let Some(order) = self.scheduler.poll(now) {
                self.execute(order, &mut requests);
            }
            for provider in
                self.yielding.extract_if(|id| !self.scheduler.has_provider(*id)).collect::<Vec<_>>()
            {
                self.batch.push(Scheduled::YieldLease(provider));
            }
            self.providers_with_work.store(self.scheduler.provider_count(), Ordering::Relaxed);
            let wait =
                self.scheduler.next_wake().map(|time| time.duration_since(now).unsigned_abs());
            let batch_left = self.batch.send_if_due();
            let wait = wait.into_iter().chain(lease_left).chain(batch_left).min();

            tokio::select! {
                biased;
                () = &mut stopped => return,
                report = self.reports.recv() => match report {
                    Some(report) => self.apply_report(report, &mut requests),
                    None => return,
                },
                Some(finished) = requests.join_next() => match finished {
                    Ok(finished) => self.conclude(finished),
                    Err(error) => return tracing::error!(%error, "a fetch broke down"),
                },
                Ok(()) = slots.changed() => {}
                () = sleep(wait.unwrap_or_default().min(LONGEST_SLEEP)), if wait.is_some() => {}
            }
        }
    }

    /// Forgets everything when the lease ends, since another manager may then take the providers.
    /// Returns how long the lease has left.
    fn follow_tenure(&mut self, requests: &mut JoinSet<Finished>) -> Option<Duration> {
        let tenure = *self.tenure.borrow();
        let left = tenure.ends.map(|ends| ends.saturating_duration_since(Instant::now()));
        let lease = tenure.lease.filter(|_| left != Some(Duration::ZERO));
        if self.batch.lease() != lease {
            self.batch.begin_lease(lease);
            *requests = JoinSet::new();
            self.scheduler = Scheduler::new(self.config.clone(), 0, rand::random());
            self.yielding.clear();
            self.fetching.store(0, Ordering::Relaxed);
        }
        lease.and(left)
    }

    fn execute(&mut self, order: Order, requests: &mut JoinSet<Finished>) {
        match order {
            Order::Fetch(ticket, request, job) => {
                let Job { provider, set, url, .. } = &job;
                debug!(%provider, set = set.get(), %url, at = %ticket.started, "fetching");
                self.fetching.fetch_add((ticket.role != Role::Witness).into(), Ordering::Relaxed);
                let multiplexer = self.multiplexer.clone();
                let compress = if requests.is_empty() { Compress::AtCommit } else { Compress::Now };
                self.start(requests, async move {
                    let stored = job.known.as_ref().map(|known| known.digests.sha256);
                    let fetched = multiplexer.fetch(request, stored, compress).await;
                    Finished::Page(ticket, job, fetched)
                });
            }
            Order::Robots(ticket) => {
                let (multiplexer, catalog) = (self.multiplexer.clone(), self.catalog.clone());
                self.start(requests, async move {
                    let result = multiplexer.robots(&ticket.origin).await;
                    let saved = match result {
                        Ok(_) => None,
                        Err(_) => saved_robots(&catalog, ticket.origin.clone()).await,
                    };
                    Finished::Robots(ticket, result, saved)
                });
            }
            Order::FindWitnesses(provider, prefix, count) => {
                let catalog = self.catalog.clone();
                self.start(requests, async move {
                    let found = find_witnesses(&catalog, provider, &prefix, count).await;
                    Finished::Witnesses(provider, prefix, found)
                });
            }
            Order::Record(conclusion) => {
                self.fetching.fetch_add(conclusion.fetch.is_some().into(), Ordering::Relaxed);
                self.record(conclusion, None);
            }
            Order::Load(provider) => self.batch.push(Scheduled::Load(provider)),
        }
    }

    /// Spawns a request. The only one in flight runs on this thread: waking another would take
    /// longer than a fetch from a near site. More are spread over the cores.
    fn start(
        &self,
        requests: &mut JoinSet<Finished>,
        request: impl Future<Output = Finished> + Send + 'static,
    ) {
        if requests.is_empty() {
            requests.spawn(request);
        } else {
            requests.spawn_on(request, &self.runtime);
        }
    }

    /// Gives the result of a request to the scheduler, and records what that concludes.
    fn conclude(&mut self, finished: Finished) {
        let (conclusion, parcel) = match finished {
            Finished::Page(ticket, job, Fetched { reply, parcel }) => {
                self.metrics.wire_bytes.inc_by(reply.wire_bytes);
                if let Err(failure @ Failure::Scratch(_)) = &reply.result {
                    tracing::error!(%failure, "a fetch is put off");
                }
                (self.scheduler.fetched(ticket, job, reply, clock()), parcel)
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

    /// Logs a conclusion, and adds it to the batch.
    fn record(&mut self, conclusion: Conclusion, parcel: Option<Parcel>) {
        if let Some((job, outcome)) = &conclusion.fetch {
            log(job, outcome);
        }
        let Ticket { provider, origin, .. } = &conclusion.ticket;
        match &conclusion.pause {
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
    fn apply_report(
        &mut self,
        CommitReport { lease, has_sets, committed, heads }: CommitReport,
        requests: &mut JoinSet<Finished>,
    ) {
        self.follow_tenure(requests);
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

/// The last rules that an origin's robots.txt gave. Without them, the origin is only paused.
async fn saved_robots(catalog: &QueueHandle, origin: Origin) -> Option<Robots> {
    let read = move |catalog: &QueueHandle| {
        let saved = catalog.saved_robots(&origin);
        let text =
            saved.inspect_err(|error| debug!(%origin, %error, "no saved robots.txt")).ok()??;
        Some(Robots::parse(text.as_bytes()))
    };
    catalog.run(read).await
}

/// Asks the catalog for witnesses until it answers, since finding none has a meaning.
async fn find_witnesses(
    catalog: &QueueHandle,
    provider: ProviderId,
    prefix: &Prefix,
    count: usize,
) -> Vec<Job> {
    loop {
        let prefix = prefix.clone();
        match catalog.run(move |catalog| catalog.witnesses(provider, &prefix, count)).await {
            Ok(found) => return found,
            Err(error) => {
                warn!(%provider, %error, "cannot look for stored pages; removals stay held")
            }
        }
        sleep(WITNESS_RETRY).await;
    }
}

fn log(Job { provider, set, url, .. }: &Job, outcome: &Outcome) {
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
        Outcome::GiveUp(refusal) => {
            info!(%provider, set, %url, reason = refusal.reason, "given up")
        }
        Outcome::Remove(refusal) | Outcome::Move(refusal, _) => {
            debug!(%provider, set, %url, reason = refusal.reason, "gone")
        }
    }
}
