//! Following a site's first visit, as the server records it in the catalog.

use std::thread::sleep;
use std::time::{Duration, Instant};

use anyhow::Result;
use jiff::Timestamp;
use lcc_catalog::{Stage, TrackReport};
use lcc_io::Blocking;
use lcc_model::ProviderId;
use lcc_store::Store;
use lcc_tracker::Summary;

use crate::{data::is_served, terminal::Terminal};

/// How long a server may be away, as in a restart, while a first visit is waited for.
const SERVER_AWAY: Duration = Duration::from_secs(5);
/// How long no request may end, beyond the site's delay, before the waiting is given up.
const PATIENCE: Duration = Duration::from_secs(75);
/// The shortest and the longest pause between two looks at the catalog.
const SHORTEST_PAUSE: Duration = Duration::from_millis(10);
const LONGEST_PAUSE: Duration = Duration::from_secs(1);

/// What is waited for.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Until {
    SiteAnswers,
    VisitEnds,
}

/// How the waiting has ended.
pub enum Ending {
    Done,
    /// The site gives no page, for this reason.
    Refused(String),
    NoServer,
    Stalled(String),
}

/// Waits, with a progress line on a terminal. It blocks.
pub fn follow(
    store: &Store,
    id: ProviderId,
    until: Until,
    terminal: &Terminal,
) -> Result<(TrackReport, Ending)> {
    let (bar, began) = (terminal.progress("documents", None), Instant::now());
    let (mut served_at, mut moved_at, mut progress) = (began, began, None);
    loop {
        let report = store.catalog.tracks().report(id)?.ok_or(lcc_catalog::Error::NoTrack(id))?;
        let TrackReport { track, provider, .. } = &report;
        let now = Some((report.requests, report.unasked, track.read_through));
        if std::mem::replace(&mut progress, now) != now {
            moved_at = Instant::now();
        }
        if is_served(store)? {
            served_at = Instant::now();
        }
        let may_be_away = if until == Until::VisitEnds { SERVER_AWAY } else { Duration::ZERO };
        let is_unserved = served_at == began || served_at.elapsed() > LONGEST_PAUSE;
        let why_waiting = store.catalog.queue_status().why_waiting(provider, Timestamp::now())?;
        let terms = provider.terms_in_force();
        let is_paused_long =
            report.pause.as_ref().is_some_and(|pause| pause.until > Timestamp::now() + PATIENCE);
        let is_barred = terms.paused
            || is_paused_long
            || terms.window.is_some_and(|it| !it.is_open(Timestamp::now()));
        let patience = PATIENCE + terms.delay.max(provider.spacing.crawl_delay);
        let ending = match outcome(&report, until) {
            Some(ending) => ending,
            None if track.is_stopped => Ending::Stalled("it has been stopped".into()),
            None if is_unserved && served_at.elapsed() >= may_be_away => Ending::NoServer,
            None if (is_barred && why_waiting.is_some()) || moved_at.elapsed() > patience => {
                Ending::Stalled(
                    why_waiting
                        .unwrap_or("no request has ended for a while; see `lcc status`".into()),
                )
            }
            None => {
                let reason = why_waiting.map(|why| format!("; {why}")).unwrap_or_default();
                bar.set_position(provider.documents);
                bar.set_message(format!(
                    "and {} more found{reason}",
                    report.unasked + provider.polling
                ));
                sleep((began.elapsed() / 50).clamp(SHORTEST_PAUSE, LONGEST_PAUSE));
                continue;
            }
        };
        return Ok((report, ending));
    }
}

/// `None` while the visit has not got that far.
fn outcome(report: &TrackReport, until: Until) -> Option<Ending> {
    let state = &report.track.state;
    let is_done =
        state.stage == Stage::KeepingUp || (until == Until::SiteAnswers && state.is_reached);
    Summary::of(report).refusal.map(Ending::Refused).or(is_done.then_some(Ending::Done))
}

/// Logs how the first visit of each of these sites ends, for `lcc serve --track`.
pub async fn log_first_visits(store: Store, mut waiting: Vec<ProviderId>) {
    /// How many sites are looked at in one go.
    const AT_ONCE: usize = 16;
    while !waiting.is_empty() {
        tokio::time::sleep(LONGEST_PAUSE / 2).await;
        let first: Vec<_> = waiting.drain(..AT_ONCE.min(waiting.len())).collect();
        let unfinished = store
            .run(|store| Vec::from_iter(first.into_iter().filter(|id| !log_ending(store, *id))));
        waiting.extend(unfinished.await);
    }
}

/// Returns false if there is nothing to say yet.
fn log_ending(store: &Store, provider: ProviderId) -> bool {
    let report = match store.catalog.tracks().report(provider) {
        Ok(Some(report)) if !report.track.is_stopped => report,
        other => return other.is_ok(),
    };
    let Some(ending) = outcome(&report, Until::VisitEnds) else { return false };
    let Summary { signals, problems, .. } = Summary::of(&report);
    if let Ending::Done = ending {
        let (prefix, documents) = (report.provider.scope.summary(), report.provider.documents);
        tracing::info!(%provider, prefix, documents, signals = signals.join(", "), "tracked");
    }
    problems.iter().for_each(|problem| tracing::warn!(%provider, "{problem}"));
    true
}
