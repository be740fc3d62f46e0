//! The jobs that a server repeats in the background. Each works in steps that are short enough to
//! hold nothing else up.

use std::time::Duration;

use jiff::Timestamp;
use lcc_io::unblock;
use lcc_store::Store;
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

use crate::steady_clock::SteadyClock;
use crate::{Compactor, Effort, Result};

/// How long things are kept.
#[derive(Debug, Clone, Copy)]
pub struct Retention {
    /// A provider is asked for a full set once a document has not been confirmed for this long.
    pub warn_after: Duration,
    /// A document is removed once it has not been confirmed for this long.
    pub remove_after: Duration,
    pub keep_tombstones: Duration,
    /// How many releases each provider keeps.
    pub keep_releases: usize,
}

/// One round of a job. It asks its argument between steps whether to go on.
type Round = Box<dyn FnMut(&dyn Fn() -> bool) -> Result<()> + Send>;

/// Work that is done again and again.
struct Job {
    name: &'static str,
    /// The pause between rounds.
    every: Duration,
    round: Round,
}

/// Repeats the jobs until `stop`, whenever `leads` is true. Of several servers only one leads,
/// though it would do no harm if two did. It returns early if a job panics.
pub async fn run_schedule(
    store: Store,
    retention: Retention,
    leads: watch::Receiver<bool>,
    stop: CancellationToken,
) {
    let mut tasks = JoinSet::new();
    for job in jobs(&store, retention) {
        tasks.spawn(repeat(job, leads.clone(), stop.clone()));
    }
    // A lease from under a wrong clock can keep every live server from leading.
    let clock =
        job("checking the clock", Duration::from_secs(1), store.catalog.clock(), |clock, _| {
            Ok(clock.check()?)
        });
    let always = watch::Sender::new(true);
    tasks.spawn(repeat(clock, always.subscribe(), stop.clone()));
    while let Some(Ok(())) = tasks.join_next().await {}
}

fn jobs(store: &Store, retention: Retention) -> [Job; 11] {
    let Retention { warn_after, remove_after, keep_tombstones, keep_releases } = retention;
    let (expiry, releases) = (|| store.catalog.expiry(), || store.catalog.releases());
    [
        job("removing closed providers", Duration::from_millis(500), expiry(), |expiry, go_on| {
            Ok(expiry.remove_closed_providers(go_on)?)
        }),
        job(
            "expiring documents",
            often_enough_for(warn_after.min(remove_after)),
            (expiry(), SteadyClock::default()),
            move |(expiry, clock), go_on| {
                // A time without rounds, as while another server leads, does not count.
                let run = clock.tick().map_or(Duration::ZERO, |tick| tick.elapsed);
                let now = Timestamp::now();
                expiry.count_wanted_time(
                    run.min(2 * often_enough_for(warn_after.min(remove_after))),
                )?;
                for pass in expiry.passes(now - warn_after, now - remove_after)? {
                    let mut rest = Some(pass);
                    while let Some(pass) = rest.filter(|_| go_on()) {
                        rest = expiry.expire(&pass)?;
                    }
                }
                Ok(())
            },
        ),
        job(
            "purging tombstones",
            often_enough_for(keep_tombstones),
            (expiry(), SteadyClock::default()),
            move |(expiry, clock), go_on| {
                let Some(tick) = clock.tick() else { return Ok(()) };
                loop {
                    let has_more = expiry.purge_tombstones(tick.now - keep_tombstones)?;
                    if !has_more || !go_on() {
                        return Ok(());
                    }
                }
            },
        ),
        job(
            "dropping the versions of removed documents",
            Duration::from_millis(500),
            (expiry(), SteadyClock::default()),
            |(expiry, clock), go_on| {
                let Some(tick) = clock.tick() else { return Ok(()) };
                Ok(expiry.expire_removed(tick.now, longest_trusted(tick.steady_for), go_on)?)
            },
        ),
        job("applying a new robots.txt", Duration::from_millis(500), expiry(), |expiry, go_on| {
            Ok(expiry.apply_new_usage(go_on)?)
        }),
        job("marking silent providers", Duration::from_secs(600), expiry(), |expiry, _| {
            Ok(expiry.mark_silent(Timestamp::now())?)
        }),
        job("pruning the feed", Duration::from_secs(5), expiry(), |expiry, go_on| {
            Ok(expiry.prune_feed(go_on)?)
        }),
        job("making releases", Duration::from_millis(250), releases(), |releases, go_on| {
            releases.decide_due()?;
            Ok(releases.make_due(go_on)?)
        }),
        job("pruning releases", Duration::from_secs(2), releases(), move |releases, go_on| {
            Ok(releases.prune(keep_releases, go_on)?)
        }),
        job(
            "forgetting old records",
            Duration::from_secs(3600),
            (expiry(), SteadyClock::default()),
            |(expiry, clock), _| {
                if clock.tick().is_some() {
                    expiry.forget_old_records()?;
                }
                Ok(())
            },
        ),
        job("compacting", Duration::from_secs(5), Compactor::new(store), |compactor, go_on| {
            if compactor.has_work()? {
                let done = compactor.run(Effort::Background, &mut |_, _| go_on())?;
                tracing::debug!(?done, "compacted");
            }
            Ok(())
        }),
    ]
}

/// A job whose rounds work on `subject`.
fn job<S: Send + 'static>(
    name: &'static str,
    every: Duration,
    mut subject: S,
    round: impl Fn(&mut S, &dyn Fn() -> bool) -> Result<()> + Send + 'static,
) -> Job {
    Job { name, every, round: Box::new(move |go_on| round(&mut subject, go_on)) }
}

async fn repeat(
    Job { name, every, mut round }: Job,
    mut leads: watch::Receiver<bool>,
    stop: CancellationToken,
) {
    let mut was_failing = false;
    while stop.run_until_cancelled(async { leads.wait_for(|leads| *leads).await.is_ok() }).await
        == Some(true)
    {
        let stopped = stop.clone();
        let result;
        (result, round) = unblock(move || (round(&|| !stopped.is_cancelled()), round)).await;
        if let (Err(error), false) = (&result, was_failing) {
            tracing::warn!(%error, "{name} failed, and will be tried again");
        }
        was_failing = result.is_err();
        stop.run_until_cancelled(tokio::time::sleep(every)).await;
    }
    stop.cancelled().await;
}

/// The pause after which a thing is at most a twentieth older than its limit of `age`.
fn often_enough_for(age: Duration) -> Duration {
    (age / 20).clamp(Duration::from_millis(100), Duration::from_secs(3600))
}

/// The longest age that a clock is believed about, once it has been steady for this long. It is the
/// age for which [`often_enough_for`] gives that time.
fn longest_trusted(steady_for: Duration) -> Duration {
    if steady_for >= often_enough_for(Duration::MAX) { Duration::MAX } else { steady_for * 20 }
}
