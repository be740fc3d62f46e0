//! What this process has taken in since it started, and what its spool holds.

use lcc_model::Code;
use lcc_net::metrics::LiveGauge;
use prometheus_client::metrics::{counter::Counter, family::Family};
use prometheus_client::registry::Registry;

use crate::spool::Spool;

/// Counters with the label `outcome`.
type ByOutcome = Family<[(&'static str, &'static str); 1], Counter>;

/// The counters of sets, and of the notices in them.
#[derive(Clone, Default)]
pub struct Metrics {
    sets: ByOutcome,
    notices: ByOutcome,
}

fn add(family: &ByOutcome, outcome: &'static str, count: u64) {
    family.get_or_create(&[("outcome", outcome)]).inc_by(count);
}

impl Metrics {
    /// Counts an accepted set, with its valid and its rejected entries.
    pub fn count_accepted(&self, received: u64, rejected: u64) {
        add(&self.sets, "accepted", 1);
        add(&self.notices, "accepted", received);
        add(&self.notices, "rejected", rejected);
    }

    /// Adds these counters to `registry`, with gauges of the spool, whose size is at most `limit`.
    pub fn register(&self, registry: &mut Registry, spool: &Spool, limit: u64) {
        let Self { sets, notices } = self.clone();
        // A series that begins at 0 shows its first increase.
        for outcome in ["accepted", "rejected", "put_off"] {
            add(&sets, outcome, 0);
        }
        for outcome in ["accepted", "rejected"] {
            add(&notices, outcome, 0);
        }
        registry.register("sets", "Sets that were answered", sets);
        registry.register("notices", "Entries of the accepted sets", notices);

        let (used, waiting) = (spool.clone(), spool.clone());
        let used = LiveGauge(move || used.bytes() as f64);
        registry.register("spool_bytes", "The size of this process's spool", used);
        registry.register("spool_max_bytes", "intake.spool_max", LiveGauge(move || limit as f64));
        let age = LiveGauge::age(move || waiting.oldest());
        registry.register("spool_oldest_age_seconds", "The age of its oldest set", age);
    }

    /// Counts a set that was refused as a whole, for good or for now.
    pub fn count_rejected(&self, code: Code) {
        add(&self.sets, if code == Code::TRY_LATER { "put_off" } else { "rejected" }, 1);
    }
}
