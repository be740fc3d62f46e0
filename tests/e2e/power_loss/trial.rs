//! One run of the scenario: a cache on a simulated disk, a fault, and the recovery from it.

use anyhow::{Result, ensure};
use lcc_model::{Code, SetKind, Status};
use rand::{SeedableRng, rngs::SmallRng};
use reqwest::Method;
use rustix::io::Errno;
use tokio_util::sync::DropGuard;

use super::disk::{Disk, Fault};
use crate::world::*;

/// One step of the scenario.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Step {
    SmallSet,
    /// Too large for the queue. The site stalls, so that the rest stays in the spool.
    SpooledSet,
    Resume,
    LargeBody,
    FullSet,
    Removals,
    Compaction,
}

pub const SCENARIO: [Step; 7] = [
    Step::SmallSet,
    Step::SpooledSet,
    Step::Resume,
    Step::LargeBody,
    Step::FullSet,
    Step::Removals,
    Step::Compaction,
];

const PAGE: usize = 700;

/// A cache on a simulated disk, with what is needed to audit it.
pub struct Trial {
    cache: Cache,
    oracle: [Oracle; 1],
    follower: Follower,
    stall: Option<DropGuard>,
    pub disk: Disk,
}

impl Trial {
    pub async fn start() -> Self {
        let disk = Disk::new();
        // A provider's half of the queue is eight URLs.
        let cache = Cache::start_in(disk.environment(), &["queue.high_water=16"]).await;
        let oracle = [Oracle::start(&cache).await];
        Self { follower: Follower::start(&cache), cache, oracle, stall: None, disk }
    }

    /// Runs the steps, and stops early if a fault strikes.
    pub async fn run(&mut self, steps: &[Step]) {
        for &step in steps {
            if self.disk.has_struck() {
                return;
            }
            let worked = self.run_step(step).await;
            assert!(worked || self.disk.has_struck(), "{step:?} failed on a sound disk");
            if step != Step::SpooledSet {
                until("the step is over", async || self.disk.has_struck() || self.is_idle().await)
                    .await;
            }
        }
    }

    /// Runs one step, and returns whether it succeeded.
    async fn run_step(&mut self, step: Step) -> bool {
        let [oracle] = &mut self.oracle;
        match step {
            Step::SmallSet => (0..3).for_each(|path| oracle.put(path, PAGE)),
            Step::SpooledSet => {
                self.stall = Some(oracle.stall());
                (3..14).for_each(|path| oracle.put(path, PAGE));
            }
            Step::Resume => return self.stall.take().is_some(),
            Step::LargeBody => oracle.put("large", Oracle::LARGE),
            Step::FullSet => {
                oracle.remove(0);
                oracle.put(1, PAGE);
                return oracle.send(SetKind::Full).await.received.is_some();
            }
            // Too little of the shared pack is freed for the server to compact it by itself.
            Step::Removals => ["2", "large"].into_iter().for_each(|path| oracle.remove(path)),
            Step::Compaction => return self.cache.command(&["compact"]).await.status == 0,
        }
        oracle.send(SetKind::Partial).await.received.is_some()
    }

    async fn is_idle(&self) -> bool {
        let Ok(response) = self.cache.request(Method::GET, "/v1/status").send().await else {
            return false;
        };
        response.json().await.is_ok_and(|status: Status| status.queue.is_idle())
    }

    /// Runs the scenario with a fault at its `nth` sync, and recovers.
    pub async fn run_with_fault(mut self, fault: Fault, nth: u64) -> Result<()> {
        self.disk.plan(fault, nth);
        self.run(&SCENARIO).await;
        // Commits are grouped by time, so this run may have had fewer syncs than the first.
        if !self.disk.has_struck() {
            self.disk.plan(fault, 0);
        }
        match fault {
            Fault::PowerCut => self.cut_power().await,
            Fault::TornPowerCut => {
                self.cache.process.kill().await;
                self.disk.tear_unsynced(&self.cache.path(""), &mut SmallRng::seed_from_u64(nth));
                self.reboot().await
            }
            Fault::Kill => self.recover_from_kill().await,
            Fault::SyncsFail(error) | Fault::WritesFail(error) => {
                self.recover_from_errors(error).await
            }
        }
    }

    pub async fn cut_power(mut self) -> Result<()> {
        self.cache.process.kill().await;
        self.disk.lose_unsynced(&self.cache.path(""));
        self.reboot().await
    }

    async fn recover_from_kill(mut self) -> Result<()> {
        self.cache.process.kill().await;
        self.disk.heal();
        self.cache.restart().await;
        self.audit().await?;
        self.cut_power().await
    }

    async fn recover_from_errors(mut self, error: Errno) -> Result<()> {
        let [oracle] = &mut self.oracle;
        oracle.put("during", PAGE);
        let answer = oracle.send(SetKind::Partial).await;
        let refused = answer.refusal.is_some_and(|refusal| refusal.code == Code::TRY_LATER);
        ensure!(refused, "a set was not refused: {}", answer.xml);
        let cause = error.to_string();
        until("the log names the cause", async || self.cache.process.log().contains(&cause)).await;

        self.disk.heal();
        oracle.put("after", PAGE);
        let answer = oracle.send(SetKind::Partial).await;
        ensure!(answer.received.is_some(), "work did not resume: {}", answer.xml);
        self.audit().await?;
        self.cut_power().await
    }

    async fn reboot(mut self) -> Result<()> {
        self.cache.environment.clear();
        self.cache.restart().await;
        self.audit().await
    }

    async fn audit(&mut self) -> Result<()> {
        self.stall = None;
        audit(&self.cache, &mut self.oracle, &self.follower).await
    }
}
