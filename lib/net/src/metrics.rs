//! Helpers with which the parts report their metrics to Prometheus.

use std::fmt;

use axum::{Router, middleware::map_response, response::Response};
use jiff::Timestamp;
use prometheus_client::encoding::{EncodeMetric, MetricEncoder};
use prometheus_client::metrics::{MetricType, counter::Counter, family::Family};
use prometheus_client::registry::Registry;

/// A gauge that is read at each scrape, so that nothing has to keep it up to date.
pub struct LiveGauge<F>(pub F);

impl LiveGauge<()> {
    /// The seconds since a time, or 0 if there is none.
    pub fn age(of: impl Fn() -> Option<Timestamp>) -> LiveGauge<impl Fn() -> f64> {
        let since = |time| Timestamp::now().duration_since(time).as_secs_f64().max(0.0);
        LiveGauge(move || of().map_or(0.0, since))
    }
}

impl<F: Fn() -> f64> EncodeMetric for LiveGauge<F> {
    fn encode(&self, mut encoder: MetricEncoder) -> fmt::Result {
        encoder.encode_gauge(&(self.0)())
    }

    fn metric_type(&self) -> MetricType {
        MetricType::Gauge
    }
}

impl<F> fmt::Debug for LiveGauge<F> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("LiveGauge")
    }
}

/// Counts the answers of a router's routes, by status.
#[derive(Clone, Default)]
pub struct Responses(Family<[(&'static str, u16); 1], Counter>);

impl Responses {
    pub fn register(registry: &mut Registry) -> Self {
        let responses = Self::default();
        registry.register("http_responses", "Answers of the HTTP routes", responses.0.clone());
        responses
    }

    /// Returns `router` with its responses counted.
    pub(crate) fn of(self, router: Router) -> Router {
        router.layer(map_response(move |response: Response| {
            self.0.get_or_create(&[("status", response.status().as_u16())]).inc();
            std::future::ready(response)
        }))
    }
}
