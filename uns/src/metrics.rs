//! What this process has taken in since it started, and what its spool holds.

use lcc_model::{Code, ProviderId, Refusal};
use lcc_net::metrics::Reading;
use prometheus_client::metrics::{counter::Counter, family::Family};
use prometheus_client::registry::Registry;

use crate::Intake;

type ByOutcome = Family<[(&'static str, &'static str); 1], Counter>;

#[derive(Clone, Default)]
pub struct Metrics {
    sets: ByOutcome,
    notices: ByOutcome,
}

fn add(family: &ByOutcome, outcome: &'static str, count: u64) {
    family.get_or_create(&[("outcome", outcome)]).inc_by(count);
}

impl Metrics {
    pub fn count_accepted(&self, received: u64, rejected: u64) {
        add(&self.sets, "accepted", 1);
        add(&self.notices, "accepted", received);
        add(&self.notices, "rejected", rejected);
    }
}

impl Intake {
    pub fn register_metrics(&self, registry: &mut Registry) {
        let Metrics { sets, notices } = self.metrics.clone();
        // A series that begins at 0 shows its first increase.
        ["accepted", "rejected", "put_off"].into_iter().for_each(|name| add(&sets, name, 0));
        ["accepted", "rejected"].into_iter().for_each(|name| add(&notices, name, 0));
        registry.register("sets", "Sets that were answered", sets);
        registry.register("notices", "Entries of the accepted sets", notices);

        let (limit, [used, waiting]) =
            (self.config.spool_max, [(); 2].map(|()| self.spool.clone()));
        let used = Reading(move || used.bytes() as f64);
        registry.register("spool_bytes", "The size of this process's spool", used);
        registry.register("spool_max_bytes", "intake.spool_max", Reading(move || limit as f64));
        let age = Reading::age(move || waiting.oldest());
        registry.register("spool_oldest_age_seconds", "The age of its oldest set", age);
    }

    /// Logs and counts a set that was refused as a whole.
    pub(crate) fn note_rejected(&self, provider: ProviderId, refusal: &Refusal) {
        let outcome = if refusal.code == Code::TRY_LATER { "put_off" } else { "rejected" };
        add(&self.metrics.sets, outcome, 1);
        tracing::info!(%provider, code = refusal.code.0, reason = refusal.reason, "set rejected");
    }
}
