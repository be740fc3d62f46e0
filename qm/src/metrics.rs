//! The metrics of fetches and commits, counted since this process started.

use jiff::Timestamp;
use lcc_catalog::{Job, Outcome};
use prometheus_client::metrics::{counter::Counter, family::Family, histogram::Histogram};
use prometheus_client::registry::Registry;

/// The buckets of the freshness histogram, in seconds: from a near site that is idle to a window
/// that opens once a week.
const FRESHNESS: [f64; 16] = [
    0.01, 0.025, 0.1, 0.25, 1.0, 2.5, 10.0, 30.0, 60.0, 300.0, 900.0, 3600.0, 14_400.0, 43_200.0,
    86_400.0, 604_800.0,
];
const OUTCOMES: [&str; 6] = ["stored", "unchanged", "retried", "held", "given_up", "removed"];

#[derive(Clone)]
pub struct Metrics {
    freshness: Histogram,
    fetches: Family<[(&'static str, &'static str); 1], Counter>,
    pub wire_bytes: Counter,
    pub failed_commits: Counter,
}

impl Metrics {
    pub fn new() -> Self {
        let fetches = Family::default();
        // A series that begins at 0 shows its first increase.
        for name in OUTCOMES {
            drop(fetches.get_or_create(&[("outcome", name)]));
        }
        Self {
            freshness: Histogram::new(FRESHNESS),
            fetches,
            wire_bytes: Counter::default(),
            failed_commits: Counter::default(),
        }
    }

    pub fn register(&self, registry: &mut Registry) {
        let Self { freshness, fetches, wire_bytes, failed_commits } = self.clone();
        registry.register("freshness_seconds", "From a notice to its fetch's commit", freshness);
        registry.register("fetches", "Fetches whose outcome is committed", fetches);
        registry.register("fetched_bytes", "Bytes of pages that came from sites", wire_bytes);
        registry.register("commit_failures", "Commits that have to be tried again", failed_commits);
    }

    pub fn count_commit(&self, job: &Job, outcome: &Outcome, now: Timestamp) {
        let [stored, unchanged, retried, held, given_up, removed] = OUTCOMES;
        let name = match outcome {
            Outcome::Store(_) => stored,
            Outcome::Found(finding) if job.known.is_some() && finding.successor().is_some() => {
                removed
            }
            Outcome::Unchanged { .. } | Outcome::Found(_) => unchanged,
            Outcome::Retry(retry) if retry.hold.is_some() => held,
            Outcome::Retry(_) => retried,
            Outcome::GiveUp(_) => given_up,
            Outcome::Remove(_) | Outcome::Move(..) => removed,
        };
        self.fetches.get_or_create(&[("outcome", name)]).inc();
        if matches!(outcome, Outcome::Store(_) | Outcome::Unchanged { .. }) {
            self.freshness.observe(now.duration_since(job.noticed_at).as_secs_f64().max(0.0));
        }
    }
}
