//! SIGKILL at random moments, while two providers send sets and a reader follows.

use std::time::Duration;

use futures_util::future::join_all;
use rand::{RngExt, SeedableRng, rngs::SmallRng};
use rustix::process::Signal;

use crate::world::*;

/// The cache is not audited after every kill, so that a kill also meets the work that the last one
/// left unfinished.
const KILLS_PER_AUDIT: usize = 5;

async fn survives(kills: usize) {
    let mut cache =
        Cache::start(&["queue.high_water=400", "intake.full_sets_per_day=100000"]).await;
    let mut oracles = [Oracle::start(&cache).await, Oracle::start(&cache).await];
    let follower = Follower::start(&cache);
    let mut random = SmallRng::seed_from_u64(1);

    for kill in 1..=kills {
        // However slow the machine is, each process acknowledges something.
        oracles[kill % 2].send_random(&mut random).await.accepted();
        let uptime = Duration::from_micros(random.random_range(0..200_000));
        let killing = async {
            tokio::time::sleep(uptime).await;
            cache.process.signal(Signal::KILL);
        };
        let sending = oracles.iter_mut().map(|oracle| {
            let mut random = SmallRng::from_rng(&mut random);
            async move { while oracle.send_random(&mut random).await.received.is_some() {} }
        });
        tokio::join!(killing, join_all(sending));

        cache.kill_and_restart().await;
        follower.reconnect(&cache);
        if kill % KILLS_PER_AUDIT == 0 {
            let audit = audit(&cache, &mut oracles, &follower).await;
            audit.unwrap_or_else(|fault| panic!("after kill {kill}: {fault}"));
        }
    }
    for Oracle { acknowledged, unacknowledged, .. } in oracles {
        println!("{kills} kills: {acknowledged} sets acknowledged, {unacknowledged} not");
    }
}

#[tokio::test]
async fn ten_kills_lose_nothing() {
    survives(10).await;
}

#[tokio::test]
#[ignore = "takes minutes"]
async fn long_mode_two_hundred_kills_lose_nothing() {
    survives(200).await;
}
