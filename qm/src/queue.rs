//! The way into the queue.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, mpsc};

use lcc_model::{Notice, ProviderId, SetKind, UrlError};
use lcc_store::{Account, Replay, Result, SetNumber, Store, Sweep};
use tokio::sync::oneshot;

use crate::writer::{SmallSet, Work};

/// A handle on the queue. A small set goes in whole, through [`Self::absorb`]. One from the spool
/// goes in by steps, which block, and between which other providers' work goes on.
#[derive(Clone)]
pub struct Queue {
    pub(crate) store: Store,
    pub(crate) writer: mpsc::Sender<Work>,
    pub(crate) high_water: u64,
    pub(crate) fetching: Arc<AtomicUsize>,
}

/// How many more URLs a provider may queue. No provider can fill more than half of the queue.
pub(crate) fn room(high_water: u64, waiting: u64, providers_waiting: u64) -> u64 {
    let high_water = high_water.max(1);
    high_water.saturating_sub(waiting).min(high_water.div_ceil(2).saturating_sub(providers_waiting))
}

impl Queue {
    /// URLs from the start of their fetch until their commit, in this process.
    pub fn fetching(&self) -> u64 {
        self.fetching.load(Ordering::Relaxed) as u64
    }

    /// Commits a small set, and returns the notices that were over quota. `None` if the queue has
    /// no room or cannot be written, so that the set must go to the spool.
    pub async fn absorb(
        &self,
        provider: ProviderId,
        kind: SetKind,
        notices: Arc<Vec<Notice>>,
    ) -> Option<Vec<UrlError>> {
        let (reply, answer) = oneshot::channel();
        self.writer.send(Work::Set(SmallSet { provider, kind, notices, reply })).ok()?;
        answer.await.ok()?
    }

    /// How many URLs the queue takes now, from this provider or else from a new one.
    pub fn room(&self, provider: Option<ProviderId>) -> Result<u64> {
        let catalog = &self.store.catalog;
        let provider = provider.map(|id| catalog.provider(id)).transpose()?.flatten();
        Ok(room(
            self.high_water,
            catalog.status()?.queue.waiting,
            provider.map_or(0, |p| p.waiting),
        ))
    }

    /// Numbers the spooled set `name`, unless an earlier run did. Also says whether the provider
    /// has anything that a full set could remove. `None` if the provider is gone.
    pub fn begin_replay(
        &self,
        name: &str,
        provider: ProviderId,
        kind: SetKind,
        offset: u64,
    ) -> Result<Option<(Replay, bool)>> {
        self.store.catalog.write(|tx| {
            let begun = tx.replay(name)?;
            let replay = tx.account(provider, |account| {
                let new = || account.begin_set(kind).map(|set| Replay { set, offset, absorbed: 0 });
                Ok((begun.map_or_else(new, Ok)?, account.documents() + account.waiting() > 0))
            })?;
            replay.map(|(replay, _)| tx.save_replay(name, replay)).transpose()?;
            Ok(replay)
        })
    }

    /// Notes that a full set lists these documents.
    pub fn mark(&self, provider: ProviderId, set: SetNumber, notices: &[Notice]) -> Result<()> {
        self.step(provider, |account| account.mark(set, notices)).map(drop)
    }

    /// Removes some of what a full set did not list. Returns where to go on.
    pub fn sweep(
        &self,
        provider: ProviderId,
        set: SetNumber,
        from: &Sweep,
    ) -> Result<Option<Sweep>> {
        self.step(provider, |account| account.sweep(set, from)).map(Option::flatten)
    }

    /// Absorbs part of a spooled set, and records in the same commit that it has `reached` there.
    pub fn absorb_part(
        &self,
        name: &str,
        provider: ProviderId,
        notices: &[Notice],
        reached: Replay,
    ) -> Result<()> {
        self.store.catalog.write(|tx| {
            tx.account(provider, |account| {
                account
                    .absorb(reached.set, notices)?
                    .iter()
                    .try_for_each(|error| account.report(error))
            })?;
            tx.save_replay(name, reached)
        })?;
        self.look();
        Ok(())
    }

    fn step<T>(
        &self,
        provider: ProviderId,
        work: impl FnOnce(&mut Account) -> Result<T>,
    ) -> Result<Option<T>> {
        self.store.catalog.write(|tx| tx.account(provider, work)).inspect(|_| self.look())
    }

    /// Makes the scheduler see a change to the catalog now, not at its next look.
    pub fn look(&self) {
        // A writer that has stopped has nothing more to schedule.
        self.writer.send(Work::Look).ok();
    }
}
