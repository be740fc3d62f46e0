//! What all ways in share: their limits, the password check and the status reply.

use std::{net::IpAddr, sync::Arc, time::Duration};

use jiff::Timestamp;
use lcc_auth::Passwords;
use lcc_catalog::Provider;
use lcc_io::Blocking;
use lcc_model::{MediaPattern, ProviderId, ProviderStatus, Refusal, StatusRequest, Usage};
use lcc_qm::Queue;
use prometheus_client::registry::Registry;

use crate::Handles;
use crate::{metrics::Metrics, spool::Spool};

/// The settings under `intake`.
#[derive(Debug, Clone)]
pub struct Config {
    /// The media types that the cache stores.
    pub accepted: Vec<MediaPattern>,
    pub max_set_urls: u64,
    pub max_url_length: usize,
    /// How long a client may be silent in the middle of a message.
    pub idle_timeout: Duration,
    /// How many full sets a provider may send in a day without being asked.
    pub full_sets_per_day: u32,
    /// The size limit of the spool, in bytes.
    pub spool_max: u64,
    /// How many fetch errors one status reply lists.
    pub max_errors: u64,
}

/// Takes providers' sets. Clones share one spool.
#[derive(Clone)]
pub struct Intake {
    pub(crate) config: Arc<Config>,
    pub(crate) handles: Handles,
    pub(crate) queue: Queue,
    pub(crate) passwords: Passwords,
    pub(crate) spool: Spool,
    pub(crate) metrics: Metrics,
}

impl Intake {
    /// Opens the spool, with the sets that an earlier run left in it.
    pub async fn open(
        config: Config,
        handles: Handles,
        queue: Queue,
        passwords: Passwords,
    ) -> lcc_store::Result<Self> {
        let limit = config.spool_max;
        let spool = handles.run(move |handles| Spool::open(handles, limit)).await?;
        Ok(Self {
            config: Arc::new(config),
            handles,
            queue,
            passwords,
            spool,
            metrics: Metrics::default(),
        })
    }

    /// Adds the intake's counters and the spool's gauges to `registry`.
    pub fn register_metrics(&self, registry: &mut Registry) {
        self.metrics.register(registry, &self.spool, self.config.spool_max);
    }

    /// Logs and counts a set that was refused as a whole.
    pub(crate) fn note_rejected(&self, provider: ProviderId, refusal: &Refusal) {
        self.metrics.count_rejected(refusal.code);
        tracing::info!(%provider, code = refusal.code.0, reason = refusal.reason, "set rejected");
    }

    /// Acknowledged URLs that are not yet in the queue.
    pub fn spooled(&self) -> u64 {
        self.spool.urls()
    }

    /// Tests whether the spool would take a set. It blocks.
    pub fn probe_spool(&self) -> std::io::Result<()> {
        self.spool.probe()
    }

    /// One provider's share of [`Self::spooled`].
    pub fn spooled_by(&self, provider: ProviderId) -> u64 {
        self.spool.backlog(provider).urls
    }

    /// How many unsolicited full sets the provider may still send, and whether one is wanted.
    pub(crate) fn full_sets(&self, provider: &Provider) -> (u32, bool) {
        let spooled = self.spool.backlog(provider.id).full_sets;
        let free = u32::from(provider.full_set_wanted.is_some());
        let used = provider.full_sets_today(Timestamp::now()) + spooled.saturating_sub(free);
        (self.config.full_sets_per_day.saturating_sub(used), free > spooled)
    }

    /// Counts a connection, and gives the status reply with the errors since the last one, or
    /// since the last that the client has seen.
    pub(crate) async fn record_connection(
        &self,
        known: Provider,
        from: IpAddr,
        StatusRequest { last_error: seen, prefixes, within, sample }: StatusRequest,
    ) -> ProviderStatus {
        // The spool is read first, so that a URL on its way to the queue is counted at least once.
        let spooled = self.spool.backlog(known.id).urls;
        let (limit, node) = (self.config.max_errors, self.queue.node());
        let (provider, errors, paused, elsewhere, files_within, has_sample) = self
            .handles
            .run(move |handles| {
                let elsewhere =
                    logged(handles.queue_status.spooled_elsewhere(node, Some(known.id)))
                        .unwrap_or(0);
                // While the catalog cannot be written, the errors wait for a later connection.
                let connected = if handles.providers.is_failing() {
                    None
                } else {
                    logged(handles.providers.connect(known.id, from, seen, limit))
                };
                let (provider, errors) = match connected {
                    Some(connected) => connected,
                    None => {
                        let mut provider =
                            logged(handles.providers.get(known.id)).flatten().unwrap_or(known);
                        let reported =
                            provider.last_error - std::mem::take(&mut provider.unreported_errors);
                        provider.last_error = seen.map_or(reported, |seen| seen.min(reported));
                        (provider, Vec::new())
                    }
                };
                let paused =
                    logged(handles.queue_status.why_waiting(&provider, Timestamp::now())).flatten();
                // A client takes the whole count for that of a prefix, if this one is missing.
                let files_within = within.and_then(|prefix| {
                    logged(handles.providers.count_documents(provider.id, &prefix))
                });
                let has_sample =
                    sample.and_then(|url| logged(handles.providers.has_url(provider.id, &url)));
                (provider, errors, paused, elsewhere, files_within, has_sample)
            })
            .await;

        let (full_sets_allowed, wanted) = self.full_sets(&provider);
        ProviderStatus {
            seq: provider.connects + 1,
            last_ip: provider.last_ip,
            accepted: self.config.accepted.clone(),
            prefixes: if prefixes { provider.scope.0 } else { Vec::new() },
            files_within,
            has_sample,
            held: provider.held,
            files: Usage::new(provider.documents, provider.quota.files),
            space: Usage::new(provider.bytes, provider.quota.space),
            full_sets_allowed,
            full_set_wanted: provider.full_set_wanted.filter(|_| wanted),
            processing: provider.waiting + spooled + elsewhere,
            paused,
            last_error: provider.last_error,
            error_count: provider.unreported_errors,
            errors,
        }
    }
}

/// Logs an error and goes on without the value, since a status reply is better incomplete than
/// missing.
fn logged<T>(result: lcc_catalog::Result<T>) -> Option<T> {
    if let Err(error) = &result {
        tracing::warn!(%error, "a status reply is incomplete");
    }
    result.ok()
}
