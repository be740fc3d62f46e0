//! Work that goes round in the background, in steps short enough to hold nothing else up.

use std::time::Duration;

use jiff::Timestamp;
use lcc_store::{Effort, Result, Store, Sweep, disk::unblock};
use tokio::{sync::watch, task::JoinSet};
use tokio_util::sync::CancellationToken;

use crate::{Config, clock, membership::Term};

/// One round of a chore. It asks `go_on` between steps.
type Round = Box<dyn FnMut(&Store, &dyn Fn() -> bool) -> Result<()> + Send>;

struct Chore {
    name: &'static str,
    every: Duration,
    round: Round,
}

pub fn start(
    tasks: &mut JoinSet<()>,
    store: &Store,
    config: &Config,
    term: &watch::Receiver<Term>,
    stop: &CancellationToken,
) {
    let Config { warn_after, remove_after, keep_tombstones, keep_releases, .. } = *config;
    let mut compactor = store.compactor();
    let chores = [
        Chore {
            name: "removing closed providers",
            every: Duration::from_millis(500),
            round: Box::new(dissolve),
        },
        Chore {
            name: "expiring documents",
            every: often_enough_for(warn_after.min(remove_after)),
            round: Box::new(move |store, go_on| {
                expire(store, ago(warn_after), ago(remove_after), go_on)
            }),
        },
        Chore {
            name: "purging tombstones",
            every: often_enough_for(keep_tombstones),
            round: Box::new(move |store, go_on| {
                while store.catalog.purge_tombstones(ago(keep_tombstones))? && go_on() {}
                Ok(())
            }),
        },
        Chore {
            name: "making releases",
            every: Duration::from_millis(250),
            round: Box::new(|store, go_on| {
                store.catalog.time_out_releases()?;
                store.catalog.make_due_releases(go_on)
            }),
        },
        Chore {
            name: "pruning releases",
            every: Duration::from_secs(2),
            round: Box::new(move |store, go_on| store.catalog.prune_releases(keep_releases, go_on)),
        },
        Chore {
            name: "forgetting old records",
            every: Duration::from_secs(3600),
            round: Box::new(|store, _| store.catalog.forget_the_past()),
        },
        Chore {
            name: "compacting",
            every: Duration::from_secs(5),
            round: Box::new(move |_, go_on| {
                if compactor.has_work()? {
                    let done = compactor.run(Effort::Background, &mut |_, _| go_on())?;
                    tracing::debug!(?done, "compacted");
                }
                Ok(())
            }),
        },
    ];
    for chore in chores {
        tasks.spawn(repeat(chore, store.clone(), term.clone(), stop.clone()));
    }
}

/// Of several managers, only one does the chores. It would do no harm if two did.
async fn repeat(
    Chore { name, every, mut round }: Chore,
    store: Store,
    mut term: watch::Receiver<Term>,
    stop: CancellationToken,
) {
    let mut failing = false;
    while stop.run_until_cancelled(async { term.wait_for(|term| term.leads).await.is_ok() }).await
        == Some(true)
    {
        let (store, stopped) = (store.clone(), stop.clone());
        let result;
        (result, round) =
            unblock(move || (round(&store, &|| !stopped.is_cancelled()), round)).await;
        if let (Err(error), false) = (&result, failing) {
            tracing::warn!(%error, "{name} failed, and will be tried again");
        }
        failing = result.is_err();
        stop.run_until_cancelled(tokio::time::sleep(every)).await;
    }
    stop.cancelled().await;
}

/// A thing is dealt with when it is at most a twentieth older than its limit.
fn often_enough_for(age: Duration) -> Duration {
    (age / 20).clamp(Duration::from_millis(100), Duration::from_secs(3600))
}

fn ago(age: Duration) -> Timestamp {
    clock() - age
}

fn dissolve(store: &Store, go_on: &dyn Fn() -> bool) -> Result<()> {
    while let Some(provider) = store.catalog.next_closed_provider()?.filter(|_| go_on()) {
        let mut sweep = Some(Sweep::default());
        while let Some(from) = sweep.filter(|_| go_on()) {
            sweep = store.catalog.dissolve(provider, &from)?;
        }
    }
    Ok(())
}

fn expire(
    store: &Store,
    warn_before: Timestamp,
    remove_before: Timestamp,
    go_on: &dyn Fn() -> bool,
) -> Result<()> {
    for pass in store.catalog.expiries(warn_before, remove_before)? {
        let mut rest = Some(pass);
        while let Some(pass) = rest.filter(|_| go_on()) {
            rest = store.catalog.expire(&pass)?;
        }
    }
    Ok(())
}
