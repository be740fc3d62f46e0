//! Wiring the crates under `api`. A cache and a front do this in the same way.

use anyhow::Result;

use lcc_bot::Bot;
use lcc_console::Node;
use lcc_net::Routes;
use lcc_subscriptions::Subscriptions;
use tokio_util::sync::CancellationToken;

use super::{configs, handles::HandleSource};
use crate::settings::Settings;

/// What the routes for content users and for the operator are built from.
pub struct Api<'a> {
    pub settings: &'a Settings,
    pub public_url: &'a str,
    pub public_read: bool,
    pub handles: &'a HandleSource,
    pub bot: &'a Bot,
    pub stop: &'a CancellationToken,
}

impl Api<'_> {
    /// The routes for reading, subscribing and the console. The caller runs the subscriptions'
    /// delivery.
    pub fn all_routes(self, mut node: Node) -> Result<(Routes, Subscriptions)> {
        let Self { settings, public_url, public_read, handles, bot, stop } = self;
        let tokens = handles.tokens();
        let reading = configs::reading(settings, public_url, public_read);
        let subscriptions = Subscriptions::new(
            configs::subscriptions(settings, &reading)?,
            handles.subscriptions(),
            tokens.clone(),
            bot.clone(),
            stop.clone(),
        );
        subscriptions.register_metrics(&mut node.metrics);
        let console = lcc_console::Config { administers: true, ..self.monitoring_config() };
        let routes = lcc_reading::routes(reading, handles.reading(tokens.clone()), stop.clone())
            .merge(subscriptions.routes())
            .merge(lcc_console::routes(console, handles.console(), tokens, node));
        Ok((routes, subscriptions))
    }

    /// The routes of a process without the role `api`: health, readiness, metrics and status.
    pub fn monitoring_routes(self, node: Node) -> Routes {
        let tokens = self.handles.tokens();
        lcc_console::routes(self.monitoring_config(), self.handles.console(), tokens, node)
    }

    fn monitoring_config(&self) -> lcc_console::Config {
        lcc_console::Config {
            administers: false,
            public_read: self.public_read,
            public_url: self.public_url.to_owned(),
        }
    }
}
