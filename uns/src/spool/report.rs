//! Telling the catalog what is in this spool, so that other processes count it and keep the order
//! of each provider's sets. `store/catalog/src/queue/intakes.rs` has the rules.

use std::time::{Duration, Instant};

use jiff::{SignedDuration, Timestamp};
use lcc_catalog::{Beat, INTAKE_TRUSTED_FOR, NodeId, Result, SpoolReport, SpoolsHandle};
use lcc_io::unblock;
use lcc_model::ProviderId;
use parking_lot::Mutex;
use tokio::sync::{Notify, watch};
use tokio::time::{sleep, timeout, timeout_at};
use tokio_util::sync::CancellationToken;

use super::{Spool, State};

/// The time between beats, and between tries after an error.
const BEAT: Duration = Duration::from_millis(500);
/// After an outage, the other intakes get this long to connect again before any is passed over.
const TIME_TO_RETURN: Duration = Duration::from_secs(6);

/// How far the reports have got.
#[derive(Default)]
pub(super) struct Reports {
    /// Notified when there is something to report.
    changed: Notify,
    /// How many of [`State::arrivals`] the catalog knows of.
    arrivals: watch::Sender<u64>,
    /// When the latest beat began. `None` unless the catalog is shared.
    beat_began: Mutex<Option<Instant>>,
    /// How far the catalog's clock is ahead of this machine's.
    clock_ahead: Mutex<SignedDuration>,
}

impl Reports {
    pub fn arrivals(&self) -> u64 {
        *self.arrivals.borrow()
    }
}

/// Makes one spool's reports, one after the other.
pub struct Reporter {
    spool: Spool,
    catalog: SpoolsHandle,
    node: NodeId,
    /// How long another intake may be silent before it is passed over.
    lease: Duration,
    /// The last beat that is known to have arrived. Without one, everything is reported anew.
    beat: Option<Beat>,
    has_reported: bool,
    /// Since when every report has succeeded in time, and when the last one did.
    connected: Option<(Instant, Instant)>,
}

impl Spool {
    pub(super) fn note_change(&self, state: &mut State, provider: ProviderId) {
        state.unreported.insert(provider);
        self.0.reports.changed.notify_one();
    }

    /// Waits until every set so far may be acknowledged: until it is reported, or until the other
    /// intakes no longer trust this one's reports.
    pub async fn wait_until_reported(&self) {
        let (arrivals, reports) = (self.0.state.lock().arrivals, &self.0.reports);
        let trusted_since = reports.beat_began.lock().unwrap_or_else(Instant::now);
        let mut reported = reports.arrivals.subscribe();
        let reported = reported.wait_for(|reported| *reported >= arrivals);
        if timeout_at((trusted_since + INTAKE_TRUSTED_FOR).into(), reported).await.is_err() {
            tracing::debug!("other processes do not count this set yet");
        }
    }

    /// A guess at the time by the catalog's clock, for when that cannot be asked.
    pub fn guess_time(&self) -> Timestamp {
        Timestamp::now() + *self.0.reports.clock_ahead.lock()
    }
}

impl Reporter {
    pub fn new(spool: Spool, catalog: SpoolsHandle, node: NodeId, lease: Duration) -> Self {
        let lease = lease.max(2 * INTAKE_TRUSTED_FOR);
        Self { spool, catalog, node, lease, beat: None, has_reported: false, connected: None }
    }

    /// Reports each change, until `stop`. No set may be acknowledged after that.
    pub async fn run(mut self, stop: CancellationToken) {
        let (spool, is_shared) = (self.spool.clone(), self.catalog.is_shared());
        let mut has_failed = false;
        loop {
            let next_change = spool.0.reports.changed.notified();
            let pause = async {
                match (has_failed, is_shared) {
                    (true, _) => sleep(BEAT / 2).await,
                    (false, true) => timeout(BEAT, next_change).await.unwrap_or(()),
                    (false, false) => next_change.await,
                }
            };
            let is_stopped = stop.run_until_cancelled(pause).await.is_none();
            let result;
            (result, self) = unblock(move || (self.report(is_stopped), self)).await;
            has_failed =
                result.inspect_err(|error| tracing::debug!(%error, "cannot report")).is_err();
            if is_stopped {
                return;
            }
        }
    }

    /// Reports each backlog that has changed, and then beats. It blocks.
    pub fn report(&mut self, is_stopped: bool) -> Result<()> {
        let has_reported = std::mem::take(&mut self.has_reported);
        let connected =
            self.connected.take().filter(|(_, last)| last.elapsed() < INTAKE_TRUSTED_FOR);
        let (now, beat) =
            if self.catalog.is_shared() { self.begin_beat()? } else { Default::default() };
        let is_wanted = self.catalog.are_reports_wanted()?;
        // A restart, a failover or an error may have left the catalog with other figures.
        let is_anew = !has_reported || beat != self.beat;
        let stale = if is_anew { self.catalog.reported_by(self.node)? } else { Vec::new() };

        let (reports, arrivals) = self.take_changes(is_anew, stale);
        if is_wanted && !reports.is_empty() {
            self.catalog.report(self.node, &reports)?;
        }
        if self.catalog.is_shared() {
            self.beat = Some(self.catalog.beat(self.node, now, is_stopped)?);
        }
        let since = connected.map_or_else(Instant::now, |(since, _)| since);
        (self.has_reported, self.connected) = (true, Some((since, Instant::now())));
        if self.spool.0.reports.arrivals.send_replace(arrivals) != arrivals {
            self.spool.0.arrived.notify_one();
        }
        if self.catalog.is_shared() && since.elapsed() > TIME_TO_RETURN.min(self.lease) {
            self.pass_over_silent(now)?;
        }
        Ok(())
    }

    /// Reads the catalog's time, and the last beat that it has.
    fn begin_beat(&self) -> Result<(Timestamp, Option<Beat>)> {
        let (reports, asked_at) = (&self.spool.0.reports, Timestamp::now());
        let (now, beat) = self.catalog.last_beat(self.node)?;
        *reports.beat_began.lock() = Some(Instant::now());
        // The catalog read its clock at some time between the question and the answer.
        let mut ahead = reports.clock_ahead.lock();
        *ahead = ahead.max(now.duration_since(Timestamp::now())).min(now.duration_since(asked_at));
        Ok((now, beat))
    }

    /// What is to be reported, and the number of arrivals that this covers.
    fn take_changes(&self, is_anew: bool, stale: Vec<ProviderId>) -> (Vec<SpoolReport>, u64) {
        let mut state = self.spool.0.state.lock();
        let mut providers = std::mem::take(&mut state.unreported);
        if is_anew {
            providers.extend(state.sets.keys().copied().chain(stale));
        }
        let report = |provider| {
            let sets = || state.sets.get(&provider).into_iter().flatten();
            let oldest_at = sets().next().map(|set| set.name.acknowledged_at()).unwrap_or_default();
            SpoolReport { provider, urls: sets().map(|set| set.urls_left).sum(), oldest_at }
        };
        (providers.into_iter().map(report).collect(), state.arrivals)
    }

    fn pass_over_silent(&self, now: Timestamp) -> Result<()> {
        let intakes = self.catalog.pass_over_silent(now - self.lease, now)?;
        if intakes > 0 {
            tracing::warn!(
                intakes,
                "another intake is silent, and its spool is waited for no longer"
            );
        }
        Ok(())
    }
}
