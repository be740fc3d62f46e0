//! Wiring the crates under `api`. A cache and a front do this in the same way.

use anyhow::Result;
use lcc_auth::Tokens;
use lcc_bot::Bot;
use lcc_console::Node;
use lcc_net::Routes;
use lcc_store::Store;
use lcc_subscriptions::Subscriptions;
use tokio_util::sync::CancellationToken;

use super::configs;
use crate::settings::Settings;

/// What the routes for content users and for the operator are built from.
pub struct Api<'a> {
    pub settings: &'a Settings,
    pub public_url: &'a str,
    pub public_read: bool,
    pub store: &'a Store,
    pub bot: &'a Bot,
    pub stop: &'a CancellationToken,
}

impl Api<'_> {
    /// The routes for reading, subscribing and the console. The caller runs the subscriptions'
    /// delivery.
    pub fn all_routes(self, mut node: Node) -> Result<(Routes, Subscriptions)> {
        let Self { settings, public_url, public_read, store, bot, stop } = self;
        let tokens = Tokens::new(store.clone());
        let reading = configs::reading(settings, public_url, public_read);
        let subscriptions = Subscriptions::new(
            configs::subscriptions(settings, &reading)?,
            store.clone(),
            tokens.clone(),
            bot.clone(),
            stop.clone(),
        );
        subscriptions.register_metrics(&mut node.metrics);
        // A front leaves the operator's page to each of its sub-caches.
        let console =
            lcc_console::Config { operator_page: !store.is_front(), ..self.monitoring_config() };
        let routes = lcc_reading::routes(reading, store.clone(), tokens.clone(), stop.clone())
            .merge(subscriptions.routes())
            .merge(lcc_console::routes(console, store.clone(), tokens, node));
        Ok((routes, subscriptions))
    }

    /// The routes of a process without the role `api`: health, readiness, metrics and status.
    pub fn monitoring_routes(self, node: Node) -> Routes {
        let tokens = Tokens::new(self.store.clone());
        lcc_console::routes(self.monitoring_config(), self.store.clone(), tokens, node)
    }

    fn monitoring_config(&self) -> lcc_console::Config {
        lcc_console::Config {
            operator_page: false,
            public_read: self.public_read,
            public_url: self.public_url.to_owned(),
        }
    }
}
