//! Power cuts and disk errors. One short scenario is run once for each of its syncs, with a fault
//! at that sync.

mod disk;
mod trial;
mod upgrade;

use futures_util::{StreamExt, stream};

use disk::{ERRORS, Fault, STOPS};
use trial::{SCENARIO, Step, Trial};

/// Runs the scenario `each` times for every sync, with the next of `faults` each time.
async fn inject_at_every_sync(faults: &[Fault], each: usize) {
    let mut without_faults = Trial::start().await;
    let before = without_faults.disk.syncs();
    without_faults.run(&SCENARIO).await;
    let syncs = without_faults.disk.syncs() - before;
    without_faults.cut_power().await.unwrap();
    println!("the scenario has {syncs} syncs");

    let points = (1..=syncs).flat_map(|nth| std::iter::repeat_n(nth, each));
    stream::iter(points.zip(faults.iter().cycle()))
        .for_each_concurrent(4, async |(nth, &fault)| {
            let outcome = Trial::start().await.run_with_fault(fault, nth).await;
            outcome.unwrap_or_else(|broken| panic!("{fault:?} at sync {nth}: {broken}"));
        })
        .await;
}

#[tokio::test]
async fn a_power_cut_at_any_sync_loses_nothing() {
    inject_at_every_sync(&STOPS[..2], 1).await;
}

#[tokio::test]
async fn a_full_or_failing_disk_at_any_sync_refuses_sets_and_then_recovers() {
    inject_at_every_sync(&ERRORS, 1).await;
}

#[tokio::test]
#[ignore = "takes minutes"]
async fn long_mode_every_fault_at_every_sync() {
    let faults = [STOPS, ERRORS].concat();
    inject_at_every_sync(&faults, faults.len()).await;
}

#[tokio::test]
async fn a_log_that_compaction_has_cut_short_brings_back_no_older_state() {
    // The scenario has fewer syncs, so these only seed the tear after its end.
    for nth in 1000..1003 {
        Trial::start().await.run_with_fault(Fault::TornPowerCut, nth).await.unwrap();
    }
}

#[tokio::test]
async fn a_commit_that_a_kill_left_unsynced_is_synced_before_it_is_shown() {
    // These reach past the commit of the first fetch.
    for nth in 1..=5 {
        Trial::start().await.run_with_fault(Fault::Kill, nth).await.unwrap();
    }
}

#[tokio::test]
async fn the_audit_fails_if_any_kind_of_sync_is_left_out() {
    const LOST: &str = "a set is lost";
    const DAMAGED: &str = "damaged: content";
    for (step, ignored, symptom) in [
        (Step::SpooledSet, "*/spool/*", LOST),
        (Step::SpooledSet, "*/spool", LOST),
        (Step::SmallSet, "*/packs/*", DAMAGED),
        (Step::SmallSet, "*/packs", DAMAGED),
        (Step::LargeBody, "*/packs/*", DAMAGED),
        (Step::SmallSet, "*/catalog.sqlite*", LOST),
        (Step::Compaction, "*/packs/*", DAMAGED),
    ] {
        let mut trial = Trial::start().await;
        trial.run(SCENARIO.split(|other| *other == step).next().unwrap()).await;
        trial.disk.ignore(ignored);
        trial.run(&[step]).await;

        let outcome = format!("{:?}", trial.cut_power().await);
        assert!(outcome.contains(symptom), "{step:?} without syncs of {ignored}: {outcome}");
    }
}
