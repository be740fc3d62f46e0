//! Telling the cache how this mirror stands, and hearing its plan.

use lcc_capi::Error as CacheError;
use lcc_model::{MirrorReport, Plan, text::printable, units};
use tokio::time::{Instant, sleep, sleep_until};

use crate::shared::{PlanStatus, Shared};
use crate::{Error, progress::RETRY, upstreams::Upstream};

/// Waits for an upstream that is down, but not when all refuse: that is a mistake in the command.
pub async fn join(shared: &Shared) -> Result<(), Error> {
    let (count, mut failures, mut refusals) = (shared.upstreams.count(), 0, 0);
    loop {
        let upstream = shared.upstreams.current();
        let Err(error) = report(shared, upstream, &current_report(shared)).await else {
            return Ok(());
        };
        failures += 1;
        refusals = if matches!(error, CacheError::TryLater { .. }) { 0 } else { refusals + 1 };
        if refusals == count {
            return Err(error.into());
        }
        if failures == count {
            shared.plan_status.send_replace(PlanStatus::Unreachable);
        }
        fail_over(shared, upstream, &error, failures).await;
    }
}

/// A mirror goes on serving whatever the cache says, so this never gives up.
pub async fn maintain(shared: &Shared) {
    let mut failures = 0;
    loop {
        let upstream = shared.upstreams.current();
        match exchange(shared, upstream).await {
            Ok(()) => failures = 0,
            Err(error) => {
                failures += 1;
                fail_over(shared, upstream, &error, failures).await;
            }
        }
    }
}

/// Reports, and then listens until there is news either way.
async fn exchange(shared: &Shared, upstream: &Upstream) -> Result<(), CacheError> {
    let (reported, began) = (current_report(shared), Instant::now());
    let known = report(shared, upstream, &reported).await?;
    let listen = async {
        let plan = upstream.releases.next_plan(&known, MirrorReport::HEARTBEAT).await?;
        if plan == known {
            // A cache that is shutting down answers at once, and must not be asked in a spin.
            sleep_until(began + RETRY.first).await;
        }
        record_plan(shared, plan);
        Ok(())
    };
    let mut progress = shared.progress.subscribe();
    let news =
        async { progress.wait_for(|it| it.report(&shared.options.name) != reported).await.is_ok() };
    tokio::select! {
        listened = listen => listened,
        _ = news => Ok(()),
    }
}

fn current_report(shared: &Shared) -> MirrorReport {
    shared.progress.borrow().report(&shared.options.name)
}

async fn report(
    shared: &Shared,
    upstream: &Upstream,
    report: &MirrorReport,
) -> Result<Plan, CacheError> {
    let plan = upstream.releases.report(report).await?;
    record_plan(shared, plan.clone());
    Ok(plan)
}

fn record_plan(shared: &Shared, plan: Plan) {
    let news = PlanStatus::Known(plan);
    shared.plan_status.send_if_modified(|status| {
        let is_new = *status != news;
        *status = news;
        is_new
    });
}

/// Turns to the next upstream, and pauses each time that all have been tried.
async fn fail_over(shared: &Shared, failed: &Upstream, error: &CacheError, failures: usize) {
    shared.upstreams.switch_from(failed);
    let (count, reason) = (shared.upstreams.count(), error.to_string());
    if failures.is_multiple_of(count) {
        let pause = RETRY.after(u32::try_from(failures / count).unwrap_or(u32::MAX));
        tracing::warn!("{}; trying again in {}", printable(&reason), units::duration(pause));
        sleep(pause).await;
    } else {
        tracing::warn!("{}; taking the next upstream", printable(&reason));
    }
}
