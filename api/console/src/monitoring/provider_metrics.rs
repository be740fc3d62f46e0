//! The metrics of the providers' states.

use std::sync::Arc;

use lcc_catalog::{Census, ProviderFilter};
use lcc_model::{Health, HealthFilter, ProviderId};
use lcc_store::StoreReader;
use prometheus_client::metrics::{family::Family, gauge::Gauge};
use prometheus_client::registry::Registry;

use crate::admin::{Admin, Result};

/// How many providers of a shard have series of their own. More would strain Prometheus.
const NAMED: usize = 1000;

#[derive(Default)]
pub struct ProviderMetrics {
    counts: Family<[(&'static str, &'static str); 1], Gauge>,
    states: Family<[(&'static str, String); 2], Gauge>,
    heard: Family<[(&'static str, String); 1], Gauge>,
}

impl ProviderMetrics {
    /// Reads them from all shards. It blocks.
    pub fn read(admin: &Admin) -> Result<Self> {
        let metrics = Self::default();
        for state in Health::all() {
            metrics.counts.get_or_create(&[("state", state.as_str())]).set(0);
        }
        let own = (!admin.reader.is_front()).then(|| admin.census()).transpose()?;
        admin.reader.each_shard(|shard| {
            let census = match own.clone() {
                Some(census) => census,
                None => Arc::new(shard.queue_status().census(shard.circumstances())?),
            };
            Ok(metrics.add(shard, &census)?)
        })?;
        Ok(metrics)
    }

    fn add(&self, shard: &StoreReader, census: &Census) -> lcc_catalog::Result<()> {
        for (state, count) in &census.counts {
            self.counts.get_or_create(&[("state", state.as_str())]).inc_by(count.cast_signed());
        }
        for (provider, diagnosis) in
            shard.queue_status().diagnosed(&named(shard, census)?, shard.circumstances())?
        {
            let id = ("provider", provider.id.to_string());
            self.states
                .get_or_create(&[id.clone(), ("state", diagnosis.state.as_str().into())])
                .set(1);
            self.heard
                .get_or_create(&[id])
                .set(provider.heard_at.map_or(0, |time| time.as_second()));
        }
        Ok(())
    }

    pub fn register(self, registry: &mut Registry) {
        registry.register("providers_by_state", "Providers in each state", self.counts);
        registry.register("provider_state", "1 for the state that a provider is in", self.states);
        let help = "When a provider was last heard from, or 0 if never";
        registry.register("provider_heard_timestamp_seconds", help, self.heard);
    }
}

/// The providers that get series of their own: the most pressing states first.
fn named(shard: &StoreReader, census: &Census) -> lcc_catalog::Result<Vec<ProviderId>> {
    let mut ids = Vec::new();
    for state in census.counts.keys() {
        let (state, limit) = (Some(HealthFilter::Only(*state)), NAMED - ids.len());
        ids.extend(
            shard
                .queue_status()
                .find_providers(&ProviderFilter { state, limit, ..Default::default() }, census)?,
        );
    }
    Ok(ids)
}
