//! The handle through which other crates put sets into the queue.

use std::cell::Cell;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, mpsc};
use std::time::{Duration, Instant};

use jiff::Timestamp;
use lcc_botm::Pool;
use lcc_catalog::{
    Absorbed, MoveState, NodeGauges, NodeId, Provider, ProviderTx, QueueHandle, Receipt,
    ReplayProgress, Result, SetNumber, SetOrder, SweepPosition,
};
use lcc_model::{FullSetReason, Notice, ProviderId, Reach};
use prometheus_client::registry::Registry;
use tokio::sync::oneshot;

use crate::work::{SmallSet, Work};
use crate::{clock, metrics::Metrics, quiet::LastSmallSet};

/// The longest that one commit takes in parts of a large set. A commit writes each page of the index
/// of URLs that it has touched, so fewer commits write less. Other processes' commands wait meanwhile.
const LONG_STEP: Duration = Duration::from_secs(2);

/// A handle on the queue. A small set goes in whole, through [`Self::absorb`]. One from the spool
/// goes in by steps, which block, and between which other providers' work goes on.
#[derive(Clone)]
pub struct Queue {
    pub(crate) catalog: QueueHandle,
    pub(crate) writer: mpsc::Sender<Work>,
    pub(crate) high_water: u64,
    pub(crate) history: lcc_model::VersionLimit,
    pub(crate) node: NodeId,
    pub(crate) pool: Option<Pool>,
    pub(crate) fetching: Arc<AtomicUsize>,
    pub(crate) last_small_set: LastSmallSet,
    pub(crate) metrics: Metrics,
}

/// How many more URLs a provider may queue. No provider can fill more than half of the queue.
pub(crate) fn room(high_water: u64, waiting: u64, providers_waiting: u64) -> u64 {
    let high_water = high_water.max(1);
    high_water.saturating_sub(waiting).min(high_water.div_ceil(2).saturating_sub(providers_waiting))
}

/// A set in the spool.
pub struct Spooled {
    pub name: String,
    pub provider: ProviderId,
    pub acknowledged_at: Timestamp,
}

/// Some notices of a spooled set.
pub struct SpooledPart {
    pub notices: Vec<Notice>,
    /// How far the set has got once they are absorbed.
    pub reached: ReplayProgress,
}

/// A spooled set whose replay has begun.
pub struct BegunReplay {
    pub progress: ReplayProgress,
    /// Whether the provider has anything that a full set could remove.
    pub has_documents: bool,
}

impl Queue {
    pub fn node(&self) -> NodeId {
        self.node
    }

    pub fn register_metrics(&self, registry: &mut Registry) {
        self.metrics.register(registry);
    }

    /// What this process is fetching: URLs from the start of their fetch until their commit.
    pub fn gauges(&self) -> NodeGauges {
        let robots = self.pool.iter().map(Pool::tree).collect();
        NodeGauges { fetching: self.fetching.load(Ordering::Relaxed) as u64, robots, spooled: 0 }
    }

    /// Commits a small set. `None` if the queue has no room or cannot be written, so that the set
    /// must go to the spool.
    pub async fn absorb(
        &self,
        provider: ProviderId,
        reach: Reach,
        notices: Arc<Vec<Notice>>,
    ) -> Option<Absorbed> {
        self.last_small_set.record();
        let (reply, answer) = oneshot::channel();
        let receipt = Receipt { at: clock(), node: self.node };
        self.writer.send(Work::Set(SmallSet { provider, reach, receipt, notices, reply })).ok()?;
        answer.await.ok()?
    }

    /// Whether no provider is likely to be waiting for its set's answer, so that a step may be a
    /// long one.
    pub fn is_quiet(&self) -> bool {
        self.last_small_set.is_long_ago() && !self.catalog.is_shared()
    }

    /// How many URLs the queue takes now, from this provider or else from a new one.
    pub fn room(&self, provider: Option<&Provider>) -> Result<u64> {
        let waiting = self.catalog.waiting()?;
        Ok(match provider {
            // Its queue does not drain here, and its move waits for its spool.
            Some(provider) if provider.moving == MoveState::Leaving => u64::MAX,
            provider => {
                room(self.high_water, waiting, provider.map_or(0, |provider| provider.waiting))
            }
        })
    }

    /// Numbers a spooled set, unless an earlier run did. `None` if the provider is gone.
    pub fn begin_replay(
        &self,
        spooled: &Spooled,
        reach: &Reach,
        offset: u64,
    ) -> Result<Option<BegunReplay>> {
        self.catalog.write(|tx| {
            let begun = tx.replay_progress(&spooled.name)?;
            let replay = tx.with_provider(spooled.provider, |rows| {
                let progress = match begun {
                    Some(progress) => progress,
                    None => ReplayProgress { set: rows.begin_set(reach)?, offset, absorbed: 0 },
                };
                Ok(BegunReplay { progress, has_documents: rows.documents() + rows.waiting() > 0 })
            })?;
            // A full set from the backup is not the one that a restore asks for.
            if *reach != Reach::Partial
                && begun.is_none()
                && tx.was_restored_after(spooled.acknowledged_at)?
            {
                tx.want_full_set(spooled.provider, FullSetReason::CacheCrash)?;
            }
            if let Some(replay) = &replay {
                tx.save_replay(spooled.provider, &spooled.name, replay.progress)?;
            }
            Ok(replay)
        })
    }

    /// Records that a full set lists these documents.
    pub fn mark(&self, spooled: &Spooled, set: SetNumber, notices: &[Notice]) -> Result<()> {
        self.step(spooled, None, |rows, order| match order {
            SetOrder::InOrder => rows.mark(set, notices),
            SetOrder::Overtaken => Ok(()),
        })
        .map(drop)
    }

    /// Removes some of what a full set did not list. Returns where to continue, or `None` at the
    /// end.
    pub fn sweep(
        &self,
        spooled: &Spooled,
        set: SetNumber,
        from: &SweepPosition,
    ) -> Result<Option<SweepPosition>> {
        let swept = self.step(spooled, None, |rows, order| match order {
            SetOrder::InOrder => rows.sweep(set, from),
            SetOrder::Overtaken => Ok(None),
        });
        swept.map(Option::flatten)
    }

    /// Absorbs parts of a spooled set, and records in the same commit how far it has got, which it
    /// returns. It takes the first, and goes on for two seconds or until another write waits.
    pub fn absorb_parts(
        &self,
        spooled: &Spooled,
        first: SpooledPart,
        mut more: impl Iterator<Item = SpooledPart>,
    ) -> Result<ReplayProgress> {
        let reached = Cell::new(first.reached);
        self.step(spooled, Some(&reached), |rows, order| {
            let (began, mut next) = (Instant::now(), Some(first));
            while let Some(SpooledPart { notices, reached: end }) = next {
                let refused = match order {
                    SetOrder::Overtaken => {
                        rows.absorb_overtaken(end.set, spooled.acknowledged_at, &notices)?
                    }
                    SetOrder::InOrder => rows.absorb(end.set, &notices)?,
                };
                // Errors are held in memory until the commit, so they end the step.
                let goes_on = refused.is_empty()
                    && began.elapsed() < LONG_STEP
                    && !self.catalog.is_write_waiting();
                refused.into_iter().for_each(|error| rows.report(error));
                reached.set(end);
                next = if goes_on { more.next() } else { None };
            }
            Ok(())
        })?;
        Ok(reached.get())
    }

    /// Runs one step of a spooled set in a transaction, and saves what it has `reached` by its end.
    /// If the set is overtaken, the provider is asked for a full set, since this one cannot be
    /// applied as it stands.
    fn step<T>(
        &self,
        spooled: &Spooled,
        reached: Option<&Cell<ReplayProgress>>,
        work: impl FnOnce(&mut ProviderTx, SetOrder) -> Result<T>,
    ) -> Result<Option<T>> {
        let (receipt, mut order) =
            (Receipt { at: spooled.acknowledged_at, node: self.node }, SetOrder::InOrder);
        let value = self.catalog.write(|tx| {
            let value = tx.with_provider(spooled.provider, |rows| {
                order = rows.record_receipt(receipt);
                work(rows, order)
            })?;
            if order == SetOrder::Overtaken {
                tx.want_full_set(spooled.provider, FullSetReason::CacheCrash)?;
            }
            if let Some(reached) = reached {
                tx.save_replay(spooled.provider, &spooled.name, reached.get())?;
            }
            Ok(value)
        })?;
        self.wake_writer();
        Ok(value)
    }

    /// Makes the scheduler see a change to the catalog now, not at the writer's next tick.
    pub(crate) fn wake_writer(&self) {
        // A writer that has stopped has nothing more to schedule.
        self.writer.send(Work::QueueChanged).ok();
    }
}
