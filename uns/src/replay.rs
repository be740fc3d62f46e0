//! Absorbing spooled sets: each provider's in order, and the providers in turn, a step at a time.
//!
//! Marking and sweeping a full set can be repeated, so after a kill they start again. Absorbing
//! commits its own progress, so each notice is absorbed once.

use std::collections::HashMap;
use std::sync::mpsc;
use std::time::{Duration, Instant};
use std::{iter, thread};

use lcc_catalog::{Receipt, ReplayProgress, SweepPosition};
use lcc_io::unblock;
use lcc_model::{ProviderId, Reach};
use lcc_qm::{BegunReplay, ReplayStart, Spooled, SpooledPart};
use lcc_store::Result;
use tokio::{runtime::Handle, time::timeout};
use tokio_util::sync::CancellationToken;

use crate::Intake;
use crate::spool::format::{Fault, SetFile};
use crate::spool::{Name, Parts};

/// How often sets that the queue had no room for are offered again.
const RETRY: Duration = Duration::from_millis(100);
const RETRY_AFTER_ERROR: Duration = Duration::from_secs(1);

/// Steps are short until this many notices of a set are absorbed, so that their fetching begins.
const SHORT_STEPS: u64 = 10_000;

/// With more providers than this taking turns, steps stay short, or each would wait too long.
const FEW_PROVIDERS: usize = 16;

/// How far a spooled set has come.
#[derive(Clone)]
enum Stage {
    /// The catalog has yet to record the set, or to say where an earlier run stopped.
    Begin,
    /// A full set's URLs are being marked as listed. `offset` is that of the next frame.
    Mark { replay: ReplayProgress, offset: u64, marked: u64 },
    /// The documents that a full set did not mark are being removed.
    Sweep(ReplayProgress, SweepPosition),
    /// The notices are going into the queue.
    Absorb(ReplayProgress),
    /// The file is ready to be deleted.
    Finish,
}

/// A set that is being replayed.
#[derive(Clone)]
struct Replay {
    stage: Stage,
    /// The catalog's, when the replay began.
    epoch: i64,
    /// The most notices in a step. It is halved while the catalog refuses a step, until that has
    /// only the notice which is to blame.
    most: u64,
}

impl Default for Replay {
    fn default() -> Self {
        Self { stage: Stage::Begin, epoch: 0, most: u64::MAX }
    }
}

/// Moves spooled sets into the queue. Its methods block.
struct Replayer {
    intake: Intake,
    /// How far each provider's oldest set has come.
    replays: HashMap<ProviderId, Replay>,
    stop: CancellationToken,
}

impl Intake {
    /// Moves spooled sets into the queue, until `stop`.
    pub async fn replay(self, stop: CancellationToken) {
        // One thread does it all, so that each step finds the memory that the last has freed.
        let (stop, runtime) = (stop.child_token(), Handle::current());
        let _stop_if_dropped = stop.clone().drop_guard();
        unblock(move || run(self, stop, &runtime)).await;
    }
}

fn run(intake: Intake, stop: CancellationToken, runtime: &Handle) {
    let spool = intake.spool.clone();
    let mut replayer = Replayer { intake, replays: HashMap::new(), stop: stop.clone() };
    let mut failing = false;
    while !stop.is_cancelled() {
        let began = Instant::now();
        let moved = replayer.round();
        if let (Err(error), false) = (&moved, failing) {
            tracing::error!(%error, "spooled sets wait, since they cannot be absorbed");
        }
        failing = moved.is_err();
        let pause = match moved {
            Ok(true) => continue,
            Ok(false) if spool.urls() == 0 => Duration::MAX,
            Ok(false) => pause_after(began.elapsed(), replayer.replays.len()),
            Err(_) => RETRY_AFTER_ERROR,
        };
        runtime.block_on(stop.run_until_cancelled(async { timeout(pause, spool.arrival()).await }));
    }
}

/// The pause after a round in which nothing moved. With many providers waiting, a round takes long
/// and is made less often. One that only had to wait for the catalog says nothing about the next.
fn pause_after(round: Duration, providers: usize) -> Duration {
    const LONGEST_FOR_EACH: Duration = Duration::from_millis(20);
    RETRY.max((round * 20).min(LONGEST_FOR_EACH * providers as u32))
}

impl Replayer {
    /// Takes one step for each provider. Returns whether any moved. One provider's error holds up
    /// no other, and is returned once nothing else moves.
    fn round(&mut self) -> Result<bool> {
        let (mut moved, mut failure) = (false, None);
        for name in self.intake.spool.replayable_sets() {
            if self.stop.is_cancelled() {
                break;
            }
            match self.advance(&name) {
                Ok(advanced) => moved |= advanced,
                Err(error) => failure = failure.or(Some(error)),
            }
        }
        failure.filter(|_| !moved).map_or(Ok(moved), Err)
    }

    /// Takes one step with a set. Returns false if the set has to wait.
    fn advance(&mut self, name: &Name) -> Result<bool> {
        // After an error it begins again, since the catalog alone knows whether the step was committed.
        let mut replay = self.replays.remove(&name.provider).unwrap_or_default();
        if matches!(replay.stage, Stage::Finish) {
            self.intake.spool.remove(name)?;
            self.intake.handles.spools.forget_replay(&name.to_string())?;
            return Ok(true);
        }
        let next = self.step(name, &mut replay).or_else(|fault| self.give_up(name, fault))?;
        let has_moved = next.is_some();
        self.replays
            .insert(name.provider, Replay { stage: next.unwrap_or(replay.stage), ..replay });
        Ok(has_moved)
    }

    /// Does the work of its stage, and returns the next stage. `None` if the set has to wait for
    /// room, for another intake or for its provider's move.
    fn step(&self, name: &Name, state: &mut Replay) -> Result<Option<Stage>, Fault> {
        let (Intake { queue, spool, .. }, provider) = (&self.intake, name.provider);
        let record = self.intake.handles.providers.get(provider)?;
        if record.is_none() && matches!(state.stage, Stage::Begin) {
            tracing::warn!(%provider, spooled = %name, "a spooled set is dropped, since its provider is gone");
        }
        let room = queue.room(record.as_ref())?;
        let is_held = record.is_some_and(|record| !record.moving.replays_sets());
        if is_held || (room == 0 && matches!(state.stage, Stage::Absorb(_))) {
            return Ok(None);
        }
        let file = SetFile::open(&spool.path(name))?;
        let receipt = Receipt {
            at: name.acknowledged_at(),
            node: queue.node(),
            tag: name.nonce.cast_signed(),
        };
        let spooled = Spooled { name: name.to_string(), provider, receipt, epoch: state.epoch };
        let absorb = |replay: ReplayProgress| {
            if replay.absorbed < file.count { Stage::Absorb(replay) } else { Stage::Finish }
        };
        Ok(Some(match state.stage.clone() {
            Stage::Begin => {
                let BegunReplay { progress: replay, has_documents, epoch } =
                    match queue.begin_replay(&spooled, &file.reach, file.start)? {
                        ReplayStart::Begun(begun) => begun,
                        ReplayStart::Later => return Ok(None),
                        ReplayStart::Needless => return Ok(Some(Stage::Finish)),
                    };
                state.epoch = epoch;
                tracing::info!(%provider, set = replay.set.get(), spooled = %name, "set leaves the spool");
                spool.note_progress(provider, file.count.saturating_sub(replay.absorbed));
                if file.reach != Reach::Partial && has_documents && replay.absorbed == 0 {
                    Stage::Mark { replay, offset: file.start, marked: 0 }
                } else {
                    absorb(replay)
                }
            }
            Stage::Mark { replay, marked, .. } if marked >= file.count => {
                Stage::Sweep(replay, SweepPosition::start(file.reach.within()))
            }
            Stage::Mark { replay, offset, marked } => {
                let at = ReplayProgress { offset, absorbed: marked, ..replay };
                let mut parts = Parts::new(&file, at, u64::MAX);
                let mut part = parts.read_part()?;
                if self.may_take_long_step(&part) {
                    part = parts.lengthen(part);
                }
                let SpooledPart { notices, reached } = part;
                match queue.mark(&spooled, replay.set, &notices) {
                    Ok(()) => {
                        Stage::Mark { replay, offset: reached.offset, marked: reached.absorbed }
                    }
                    Err(error) => absorb(self.give_up_sweep(&spooled, replay, error)?),
                }
            }
            Stage::Sweep(replay, from) => match queue.sweep(&spooled, replay.set, &from) {
                Ok(Some(next)) => Stage::Sweep(replay, next),
                Ok(None) => absorb(replay),
                Err(error) => absorb(self.give_up_sweep(&spooled, replay, error)?),
            },
            Stage::Absorb(replay) => {
                let parts = Parts::new(&file, replay, room.min(state.most));
                let reached = self.absorb(&spooled, parts, &mut state.most)?.unwrap_or(replay);
                spool.note_progress(provider, file.count.saturating_sub(reached.absorbed));
                absorb(reached)
            }
            Stage::Finish => Stage::Finish,
        }))
    }

    /// True if a step that begins with this part would keep nobody waiting by going on.
    fn may_take_long_step(&self, first: &SpooledPart) -> bool {
        first.reached.absorbed > SHORT_STEPS
            && self.replays.len() <= FEW_PROVIDERS
            && self.intake.queue.is_quiet()
    }

    /// Absorbs the next part of a set, or sets it aside if it is one notice that the catalog refuses.
    /// `None` if it is to be tried again with the `most` notices that this leaves.
    fn absorb(
        &self,
        spooled: &Spooled,
        mut parts: Parts,
        most: &mut u64,
    ) -> Result<Option<ReplayProgress>, Fault> {
        let first = parts.read_part()?;
        let (count, reached) = (first.notices.len() as u64, first.reached);
        let url = first.notices.first().map(|notice| notice.url.to_string()).unwrap_or_default();
        match self.absorb_from(spooled, first, parts) {
            Err(error) if error.is_rejection() && *most > 1 => {
                *most = (count.min(*most) / 2).max(1);
                Ok(None)
            }
            Err(error) if error.is_rejection() => {
                tracing::error!(provider = %spooled.provider, url, %error, "a notice is set aside");
                self.intake.queue.set_aside(spooled, &url, reached)?;
                Ok(Some(reached))
            }
            result => {
                *most = most.saturating_mul(2);
                Ok(Some(result?))
            }
        }
    }

    /// Absorbs a part, and more in the same commit if nobody is kept waiting.
    fn absorb_from(
        &self,
        spooled: &Spooled,
        first: SpooledPart,
        mut parts: Parts,
    ) -> lcc_catalog::Result<ReplayProgress> {
        let queue = &self.intake.queue;
        if !self.may_take_long_step(&first) {
            return queue.absorb_parts(spooled, first, iter::empty());
        }
        let first = parts.lengthen(first);
        // Another thread reads ahead. It ends when this one stops listening.
        let (sender, more) = mpsc::sync_channel(0);
        thread::scope(|scope| {
            scope.spawn(move || parts.try_for_each(|part| sender.send(part)).is_ok());
            queue.absorb_parts(spooled, first, more.into_iter())
        })
    }

    /// Lets a full set go on as a partial one, if `error` is a refusal of the catalog.
    fn give_up_sweep(
        &self,
        spooled: &Spooled,
        replay: ReplayProgress,
        error: lcc_catalog::Error,
    ) -> lcc_catalog::Result<ReplayProgress> {
        if !error.is_rejection() {
            return Err(error);
        }
        let provider = spooled.provider;
        tracing::error!(%provider, %error, "a full set cannot remove all that it leaves out");
        let scope = self.intake.handles.providers.get(provider)?.map(|record| record.scope.0);
        let site = scope.iter().flatten().next().map_or("", |prefix| prefix.as_str());
        self.intake.queue.set_aside(spooled, site, replay).map(|()| replay)
    }

    /// Ends a damaged set. What cannot be read is lost, so the provider is asked for a full set.
    fn give_up(&self, name: &Name, fault: Fault) -> Result<Option<Stage>> {
        let fault = match fault {
            Fault::Store(error) => return Err(error),
            Fault::Damaged(fault) => fault,
        };
        tracing::error!(
            file = %name,
            fault,
            "a spooled set is damaged; its provider is asked for a full set"
        );
        self.intake.handles.spools.note_lost_set(name.provider)?;
        Ok(Some(Stage::Finish))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_many_waiting_providers_make_the_pause_long() {
        let round = Duration::from_secs(2);
        assert_eq!(pause_after(round, 5), RETRY);
        assert_eq!(pause_after(round, 10_000), 20 * round);
    }
}
