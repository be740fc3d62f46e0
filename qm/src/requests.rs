//! The requests that the driver has under way, each in a task of its own.

use std::collections::HashMap;
use std::{sync::Arc, time::Duration};

use lcc_bot::{Failure, Request, Robots};
use lcc_catalog::{Job, QueueHandle};
use lcc_io::Blocking;
use lcc_model::{Origin, Prefix, ProviderId};
use tokio::task::{JoinError, JoinSet};
use tokio::{runtime::Handle, time::sleep};
use tokio_util::sync::CancellationToken;
use tracing::{debug, warn};

use crate::inspector::Inspector;
use crate::multiplexer::{Compress, Fetched, Multiplexer};
use crate::scheduler::Ticket;

/// The wait before the catalog is asked for witnesses again, after an error.
const WITNESS_RETRY: Duration = Duration::from_secs(2);

/// A request that has ended, with its result.
#[expect(clippy::large_enum_variant, reason = "nearly every request is for a page")]
pub enum Finished {
    Page(Ticket, Job, PageResult),
    /// After a failure, it has the last rules that were read.
    Robots(Ticket, Result<Robots, Failure>, Option<Robots>),
    RobotsBrokenOff(Ticket),
    Witnesses(ProviderId, Prefix, Vec<Job>),
}

#[expect(clippy::large_enum_variant, reason = "nearly every page is fetched")]
pub enum PageResult {
    Fetched(Fetched),
    /// robots.txt bars it, so no request was made.
    Barred,
    /// The saved rules of its robots.txt could not be read.
    RulesLost,
    BrokenOff,
}

/// Runs the scheduler's requests. Dropping it ends them.
pub struct Requests {
    multiplexer: Multiplexer,
    /// For what is seldom needed, and so is in no head.
    catalog: QueueHandle,
    /// The process's runtime, which has a thread for each core.
    runtime: Handle,
    tasks: JoinSet<Finished>,
    /// What breaks each request off, by its number.
    breakers: HashMap<u64, CancellationToken>,
}

impl Requests {
    pub fn new(multiplexer: Multiplexer, catalog: QueueHandle) -> Self {
        let (runtime, tasks, breakers) = (Handle::current(), JoinSet::new(), HashMap::new());
        Self { multiplexer, catalog, runtime, tasks, breakers }
    }

    pub fn fetch(&mut self, ticket: Ticket, mut request: Request, job: Job) {
        let (multiplexer, catalog) = (self.multiplexer.clone(), self.catalog.clone());
        let compress = if self.tasks.is_empty() { Compress::AtCommit } else { Compress::Now };
        let stored = job.known.as_ref().map(|known| known.digests.sha256);
        let (breaker, is_unjudged) = (self.breaker_for(&ticket), ticket.is_unjudged);
        let inspector = Inspector::of(&ticket, &job, &request.scope);
        let work = async move {
            if is_unjudged {
                if request.robots.is_none() {
                    request.robots =
                        saved_robots(&catalog, request.url.origin()).await.map(Arc::new);
                }
                let Some(rules) = request.robots.clone() else { return PageResult::RulesLost };
                if !rules.judge(&request.url).await {
                    return PageResult::Barred;
                }
            }
            PageResult::Fetched(multiplexer.fetch(request, stored, compress, inspector).await)
        };
        // Boxed, or each layer around it would hold a copy of this large future.
        let work = Box::pin(work);
        self.start(async move {
            let result = breaker.run_until_cancelled(work).await;
            Finished::Page(ticket, job, result.unwrap_or(PageResult::BrokenOff))
        });
    }

    pub fn fetch_robots(&mut self, ticket: Ticket) {
        let (multiplexer, catalog) = (self.multiplexer.clone(), self.catalog.clone());
        let breaker = self.breaker_for(&ticket);
        self.start(async move {
            match breaker.run_until_cancelled(multiplexer.robots(&ticket.origin)).await {
                None => Finished::RobotsBrokenOff(ticket),
                Some(Ok(rules)) => Finished::Robots(ticket, Ok(rules), None),
                Some(failure) => {
                    let saved = saved_robots(&catalog, ticket.origin.clone()).await;
                    Finished::Robots(ticket, failure, saved)
                }
            }
        });
    }

    pub fn find_witnesses(&mut self, provider: ProviderId, prefix: Prefix, count: usize) {
        let catalog = self.catalog.clone();
        self.start(async move {
            let found = find_witnesses(&catalog, provider, &prefix, count).await;
            Finished::Witnesses(provider, prefix, found)
        });
    }

    /// Ends a request early, unless it has just ended by itself.
    pub fn break_off(&mut self, number: u64) {
        if let Some(breaker) = self.breakers.remove(&number) {
            breaker.cancel();
        }
    }

    /// Drops every request, and gives no result for any.
    pub fn clear(&mut self) {
        (self.tasks, self.breakers) = Default::default();
    }

    /// Waits for a request to end. `None` if none is under way.
    pub async fn next(&mut self) -> Option<Result<Finished, JoinError>> {
        let finished = self.tasks.join_next().await;
        if let Some(Ok(Finished::Page(ticket, ..) | Finished::Robots(ticket, ..))) = &finished {
            self.breakers.remove(&ticket.number);
        }
        finished
    }

    fn breaker_for(&mut self, ticket: &Ticket) -> CancellationToken {
        self.breakers.entry(ticket.number).or_default().clone()
    }

    /// Spawns a request. The only one in flight runs on this thread: waking another would take
    /// longer than a fetch from a near site. More are spread over the cores.
    fn start(&mut self, request: impl Future<Output = Finished> + Send + 'static) {
        if self.tasks.is_empty() {
            self.tasks.spawn(request);
        } else {
            self.tasks.spawn_on(request, &self.runtime);
        }
    }
}

/// The last rules that an origin's robots.txt gave.
async fn saved_robots(catalog: &QueueHandle, origin: Origin) -> Option<Robots> {
    let read = move |catalog: &QueueHandle| {
        let saved = catalog.saved_robots(&origin);
        saved.inspect_err(|error| debug!(%origin, %error, "no saved robots.txt")).ok()?
    };
    Some(Robots::from_saved(catalog.run(read).await?).await)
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
