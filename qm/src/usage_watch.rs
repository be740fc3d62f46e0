//! Reading again the robots.txt of sites from which nothing is being fetched, since what it allows
//! to be done with their stored pages may change while the pages do not.

use std::time::Duration;

use lcc_catalog::QueueHandle;
use lcc_io::Blocking;
use lcc_model::Origin;
use tokio::{sync::watch, task::JoinSet};
use tokio_util::sync::CancellationToken;

use crate::Multiplexer;

/// How often it looks for files that are due.
const POLL: Duration = Duration::from_secs(1);
/// How many are asked for at once.
const AT_ONCE: usize = 8;
/// A quiet site is asked once in so many of the times for which its robots.txt is remembered, but
/// at least once a day.
const TTLS_APART: u32 = 24;
const DAY: Duration = Duration::from_secs(24 * 3600);

/// Reads each robots.txt that has not been read for long, whenever this process `leads`.
pub struct UsageWatch {
    pub catalog: QueueHandle,
    pub multiplexer: Multiplexer,
    pub leads: watch::Receiver<bool>,
    pub ttl: Duration,
}

impl UsageWatch {
    pub async fn run(self, stop: CancellationToken) {
        stop.run_until_cancelled(self.watch()).await;
    }

    async fn watch(self) {
        let (mut reads, period) = (JoinSet::new(), DAY.min(self.ttl * TTLS_APART));
        loop {
            tokio::select! {
                () = tokio::time::sleep(POLL) => {}
                Some(_) = reads.join_next() => {}
            }
            let room = AT_ONCE - reads.len();
            if room == 0 || !*self.leads.borrow() {
                continue;
            }
            match self.catalog.run(move |catalog| catalog.take_due_robots(period, room)).await {
                Ok(due) => {
                    for origin in due {
                        reads.spawn(read(self.catalog.clone(), self.multiplexer.clone(), origin));
                    }
                }
                Err(error) => tracing::debug!(%error, "cannot look for a robots.txt that is due"),
            }
        }
    }
}

/// After a failure, what the file last said holds until it is due again.
async fn read(catalog: QueueHandle, multiplexer: Multiplexer, origin: Origin) {
    let robots = match multiplexer.robots(&origin).await {
        Ok(robots) => robots,
        Err(failure) => return tracing::debug!(%origin, %failure, "cannot read robots.txt again"),
    };
    let saved = catalog.run(move |catalog| catalog.save_usage_rules(&origin, robots.usage()));
    if let Err(error) = saved.await {
        tracing::warn!(%error, "cannot save what a robots.txt allows");
    }
}
