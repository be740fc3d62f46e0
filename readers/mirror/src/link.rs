//! Telling the cache how this mirror stands, and hearing its plan.

use lcc_capi::Error as CacheError;
use lcc_model::{MirrorReport, Plan, text::printable, units};
use tokio::time::{Instant, sleep, sleep_until};

use crate::site::{Heard, Site};
use crate::{Error, agenda::RETRY, upstreams::Upstream};

/// Waits for an upstream that is down, but not when all refuse: that is a mistake in the command.
pub async fn join(site: &Site) -> Result<(), Error> {
    let (count, mut failures, mut refusals) = (site.upstreams.count(), 0, 0);
    loop {
        let upstream = site.upstreams.current();
        let Err(error) = report(site, upstream, &standing(site)).await else { return Ok(()) };
        failures += 1;
        refusals = if matches!(error, CacheError::TryLater { .. }) { 0 } else { refusals + 1 };
        if refusals == count {
            return Err(error.into());
        }
        if failures == count {
            site.heard.send_replace(Heard::Nothing);
        }
        recover(site, upstream, &error, failures).await;
    }
}

/// A mirror goes on serving whatever the cache says, so this never gives up.
pub async fn maintain(site: &Site) {
    let mut failures = 0;
    loop {
        let upstream = site.upstreams.current();
        match exchange(site, upstream).await {
            Ok(()) => failures = 0,
            Err(error) => {
                failures += 1;
                recover(site, upstream, &error, failures).await;
            }
        }
    }
}

/// Reports, and then listens until there is news either way.
async fn exchange(site: &Site, upstream: &Upstream) -> Result<(), CacheError> {
    let (told, began) = (standing(site), Instant::now());
    let known = report(site, upstream, &told).await?;
    let listen = async {
        let plan = upstream.releases.next_plan(&known, MirrorReport::HEARTBEAT).await?;
        if plan == known {
            // A cache that is shutting down answers at once, and must not be asked in a spin.
            sleep_until(began + RETRY.first).await;
        }
        hear(site, plan);
        Ok(())
    };
    let mut progress = site.progress.subscribe();
    let news =
        async { progress.wait_for(|it| it.report(&site.options.name) != told).await.is_ok() };
    tokio::select! {
        listened = listen => listened,
        _ = news => Ok(()),
    }
}

fn standing(site: &Site) -> MirrorReport {
    site.progress.borrow().report(&site.options.name)
}

async fn report(
    site: &Site,
    upstream: &Upstream,
    report: &MirrorReport,
) -> Result<Plan, CacheError> {
    let plan = upstream.releases.report(report).await?;
    hear(site, plan.clone());
    Ok(plan)
}

fn hear(site: &Site, plan: Plan) {
    let news = Heard::Plan(plan);
    site.heard.send_if_modified(|heard| std::mem::replace(heard, news.clone()) != news);
}

/// Turns to the next upstream, and pauses each time that all have been tried.
async fn recover(site: &Site, failed: &Upstream, error: &CacheError, failures: usize) {
    site.upstreams.leave(failed);
    let (count, reason) = (site.upstreams.count(), error.to_string());
    if failures.is_multiple_of(count) {
        let pause = RETRY.after(u32::try_from(failures / count).unwrap_or(u32::MAX));
        tracing::warn!("{}; trying again in {}", printable(&reason), units::duration(pause));
        sleep(pause).await;
    } else {
        tracing::warn!("{}; taking the next upstream", printable(&reason));
    }
}
