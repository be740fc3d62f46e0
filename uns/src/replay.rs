//! Absorbing spooled sets: each provider's in order, and the providers in turn, a step at a time.
//!
//! Marking and sweeping a full set can be repeated, so after a kill they start again. Absorbing
//! commits its own progress, so each notice is absorbed once.

use std::collections::HashMap;
use std::sync::mpsc;
use std::time::{Duration, Instant};
use std::{iter, thread};

use lcc_catalog::{ReplayProgress, SweepPosition};
use lcc_io::unblock;
use lcc_model::{ProviderId, Reach};
use lcc_qm::{Spooled, SpooledPart};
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

/// Moves spooled sets into the queue. Its methods block.
struct Replayer {
    intake: Intake,
    /// How far each provider's oldest set has come.
    stages: HashMap<ProviderId, Stage>,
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
    let mut replayer = Replayer { intake, stages: HashMap::new(), stop: stop.clone() };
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
            // With many providers waiting, asking takes long, and is done less often.
            Ok(false) => RETRY.max(began.elapsed() * 20),
            Err(_) => RETRY_AFTER_ERROR,
        };
        runtime.block_on(stop.run_until_cancelled(async { timeout(pause, spool.arrival()).await }));
    }
}

impl Replayer {
    /// Takes one step for each provider. Returns whether any moved. One provider's error holds up
    /// no other, and is returned once nothing else moves.
    fn round(&mut self) -> Result<bool> {
        let (mut moved, mut failure) = (false, None);
        for name in self.intake.spool.oldest_sets() {
            if self.stop.is_cancelled() {
                break;
            }
            match self.advance(&name) {
                Ok(advanced) => moved |= advanced,
                Err(error) => failure = failure.or(Some(error)),
            }
        }
        self.intake.spool.report(&self.intake.handles.spools, self.intake.queue.node())?;
        failure.filter(|_| !moved).map_or(Ok(moved), Err)
    }

    /// Takes one step with a set. Returns false if the set has to wait.
    fn advance(&mut self, name: &Name) -> Result<bool> {
        let stage = self.stages.get(&name.provider).cloned().unwrap_or(Stage::Begin);
        if matches!(stage, Stage::Finish) {
            self.intake.spool.remove(name)?;
            self.stages.remove(&name.provider);
            self.intake.handles.spools.forget_replay(&name.to_string())?;
            return Ok(true);
        }
        let next = self.step(name, stage).or_else(|fault| self.give_up(name, fault))?;
        let Some(next) = next else { return Ok(false) };
        self.stages.insert(name.provider, next);
        Ok(true)
    }

    /// Does the work of `stage`, and returns the next stage. `None` if the set has to wait for
    /// room, or for its provider's move.
    fn step(&self, name: &Name, stage: Stage) -> Result<Option<Stage>, Fault> {
        let (Intake { queue, spool, .. }, provider) = (&self.intake, name.provider);
        let record = self.intake.handles.providers.get(provider)?;
        let room = queue.room(record.as_ref())?;
        let is_held = record.is_some_and(|record| !record.moving.replays_sets());
        if is_held || (room == 0 && matches!(stage, Stage::Absorb(_))) {
            return Ok(None);
        }
        let file = SetFile::open(&spool.path(name))?;
        let spooled =
            Spooled { name: name.to_string(), provider, acknowledged_at: name.acknowledged_at() };
        let absorb = |replay: ReplayProgress| {
            if replay.absorbed < file.count { Stage::Absorb(replay) } else { Stage::Finish }
        };
        Ok(Some(match stage {
            Stage::Begin => {
                let begun = queue.begin_replay(&spooled, &file.reach, file.start)?;
                let Some(lcc_qm::BegunReplay { progress: replay, has_documents }) = begun else {
                    return Ok(Some(Stage::Finish));
                };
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
                let mut part = parts.read_frame()?;
                if self.may_take_long_step(&part) {
                    part = parts.lengthen(part);
                }
                queue.mark(&spooled, replay.set, &part.notices)?;
                Stage::Mark { replay, offset: part.reached.offset, marked: part.reached.absorbed }
            }
            Stage::Sweep(replay, from) => match queue.sweep(&spooled, replay.set, &from)? {
                Some(next) => Stage::Sweep(replay, next),
                None => absorb(replay),
            },
            Stage::Absorb(replay) => {
                let reached = self.absorb(&spooled, Parts::new(&file, replay, room))?;
                spool.note_progress(provider, file.count.saturating_sub(reached.absorbed));
                absorb(reached)
            }
            Stage::Finish => Stage::Finish,
        }))
    }

    /// True if a step that begins with this part would keep nobody waiting by going on.
    fn may_take_long_step(&self, first: &SpooledPart) -> bool {
        first.reached.absorbed > SHORT_STEPS
            && self.stages.len() <= FEW_PROVIDERS
            && self.intake.queue.is_quiet()
    }

    /// Absorbs the next part of a set, and more in the same commit if nobody is kept waiting.
    fn absorb(&self, spooled: &Spooled, mut parts: Parts) -> Result<ReplayProgress, Fault> {
        let (queue, first) = (&self.intake.queue, parts.read_frame()?);
        if !self.may_take_long_step(&first) {
            return Ok(queue.absorb_parts(spooled, first, iter::empty())?);
        }
        let first = parts.lengthen(first);
        // Another thread reads ahead. It ends when this one stops listening.
        let (sender, more) = mpsc::sync_channel(0);
        thread::scope(|scope| {
            scope.spawn(move || parts.try_for_each(|part| sender.send(part)).is_ok());
            Ok(queue.absorb_parts(spooled, first, more.into_iter())?)
        })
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
