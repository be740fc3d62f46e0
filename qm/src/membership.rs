//! Keeping this manager's membership alive, and its share of the providers even.

use std::time::{Duration, Instant};

use lcc_store::{Catalog, Member, Result, Store};
use tokio::sync::watch;
use tokio_util::sync::CancellationToken;

/// What this manager may do now.
#[derive(Debug, Clone, Copy, Default)]
pub struct Term {
    pub member: Option<Member>,
    /// By this process's clock. It is counted from before the request that renewed the lease, so
    /// it comes before the moment at which the database lets another manager take over.
    pub ends: Option<Instant>,
    /// It is the oldest member, and does the chores.
    pub leads: bool,
}

impl Term {
    pub const SOLE: Self = Self { member: Some(Member::SOLE), ends: None, leads: true };

    fn is_running(&self) -> bool {
        self.ends.is_some_and(|ends| ends > Instant::now())
    }
}

pub async fn run(
    store: Store,
    lease: Duration,
    term: watch::Sender<Term>,
    stop: CancellationToken,
) {
    let beat = (lease / 5).min(Duration::from_secs(1));
    tokio::join!(renew(&store, lease, beat, &term, &stop), share(&store, beat, &term, &stop));
}

/// Apart from [`share`], which may have to wait for other writers.
async fn renew(
    store: &Store,
    lease: Duration,
    beat: Duration,
    term: &watch::Sender<Term>,
    stop: &CancellationToken,
) {
    let mut failing = false;
    while !stop.is_cancelled() {
        let (before, asked) = (*term.borrow(), Instant::now());
        let member = store.run(move |store| match before.member {
            Some(member) if before.is_running() && store.catalog.renew(member, lease)? => {
                Ok(member)
            }
            _ => store.catalog.join(before.member, lease),
        });
        let member: Result<Member> = member.await;
        match &member {
            Ok(member) => term.send_modify(|term| {
                if term.member != Some(*member) {
                    tracing::info!(%member, "joined the queue managers");
                } else if !term.is_running() {
                    // The driver may have dropped this term's work already, so it cannot go on.
                    return;
                }
                (term.member, term.ends) = (Some(*member), Some(asked + lease));
            }),
            Err(error) if !failing => {
                tracing::warn!(%error, "cannot renew the lease; fetching stops when it ends")
            }
            Err(_) => {}
        }
        failing = member.is_err();
        stop.run_until_cancelled(tokio::time::sleep(beat)).await;
    }
}

/// Takes new work as soon as it is heard of, and evens out the shares at each beat.
async fn share(
    store: &Store,
    beat: Duration,
    term: &watch::Sender<Term>,
    stop: &CancellationToken,
) {
    let Some(mut revision) = store.catalog.watch_revision() else { return };
    let mut beats = tokio::time::interval(beat);
    beats.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
    loop {
        let is_beat = tokio::select! {
            biased;
            () = stop.cancelled() => return,
            _ = beats.tick() => true,
            Ok(()) = revision.changed() => false,
        };
        let Some(member) =
            Some(*term.borrow()).filter(Term::is_running).and_then(|term| term.member)
        else {
            continue;
        };
        match store.run(move |store| even_out(&store.catalog, member, is_beat)).await {
            Ok(Some(leads)) => term.send_modify(|term| term.leads = leads),
            Ok(None) => {}
            Err(error) => tracing::debug!(%error, "cannot share out the providers"),
        }
    }
}

/// At a beat, also returns whether this member is the oldest.
fn even_out(catalog: &Catalog, member: Member, is_beat: bool) -> Result<Option<bool>> {
    let oldest = is_beat.then(|| catalog.expel_the_dead()).transpose()?;
    if is_beat || catalog.has_unleased_work()? {
        catalog.balance(member)?;
    }
    Ok(oldest.map(|oldest| oldest == Some(member)))
}
