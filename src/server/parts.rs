//! The roles that answer requests: their routes, and their tasks.

use std::net::SocketAddr;

use anyhow::Result;

use lcc_bot::Bot;
use lcc_catalog::NodeGauges;
use lcc_console::Node;
use lcc_net::Routes;
use lcc_qm::Queue;
use lcc_registration::Registrar;
use lcc_uns::{Intake, Reporter, indexnow};
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

use super::{Options, Role, api::Api, configs, handles::HandleSource};

/// What the parts are built from.
pub struct Parts<'a> {
    pub options: &'a Options,
    pub public_url: String,
    pub handles: HandleSource,
    pub bot: Bot,
    pub queue: Queue,
    pub tasks: JoinSet<()>,
    pub stop: CancellationToken,
}

impl Parts<'_> {
    /// Starts the role `uns` on `listener`, and returns its intake, its spool's reporter and its
    /// HTTP routes.
    pub async fn start_uns(
        &mut self,
        listener: lcc_net::Listener,
        address: SocketAddr,
    ) -> Result<(Intake, Reporter, Routes)> {
        let Self { options: Options { settings, .. }, handles, bot, stop, .. } = self;
        let passwords = handles.passwords();
        let (intake, reporter) = Intake::open(
            configs::intake(settings),
            handles.uns(self.queue.node()),
            self.queue.clone(),
            passwords.clone(),
        )
        .await?;
        let registration = configs::registration(settings, &self.public_url, address)?;
        let registrar = Registrar::new(
            registration,
            handles.registration(),
            bot.clone(),
            passwords.clone(),
            intake.set_sender(),
        );

        self.tasks
            .spawn(passwords.refresh_fallback(handles.store.catalog.providers(), stop.clone()));
        self.tasks.spawn(intake.clone().serve(listener, stop.clone()));
        self.tasks.spawn(intake.clone().replay(stop.clone()));
        let pings = indexnow::routes(
            configs::indexnow(settings),
            intake.clone(),
            bot.clone(),
            stop.clone(),
        )
        .await?;
        let routes =
            lcc_registration::routes().with_state(registrar).merge(intake.routes()).merge(pings);
        Ok((intake, reporter, routes))
    }

    /// Starts the role `api` if this process has it, and returns its routes. Without it, the routes
    /// are only those of monitoring.
    pub fn start_api(&mut self, mut node: Node, intake: Option<Intake>) -> Result<Routes> {
        let Options { settings, access, roles, .. } = self.options;
        self.add_to_node(&mut node, intake);
        let api = Api {
            settings,
            public_url: &self.public_url,
            public_read: access.public_read,
            handles: &self.handles,
            bot: &self.bot,
            stop: &self.stop,
        };
        if !roles.contains(&Role::Api) {
            return Ok(api.monitoring_routes(node));
        }
        let (routes, subscriptions) = api.all_routes(node)?;
        self.tasks.spawn(subscriptions.deliver());
        Ok(routes)
    }

    /// Adds the metrics, probes and gauges of the queue, the content and the spool to `node`.
    fn add_to_node(&self, node: &mut Node, intake: Option<Intake>) {
        node.id = self.queue.node();
        self.queue.register_metrics(&mut node.metrics);
        if self.options.needs_content() {
            node.probes.push(lcc_console::content_probe(self.handles.store.reader()));
        }
        if let Some(intake) = &intake {
            intake.register_metrics(&mut node.metrics);
            let (probed, counted) = (intake.clone(), intake.clone());
            let probe = move || probed.probe_spool().map_err(lcc_console::Fault::plain);
            node.probes.push(("spool", Box::new(probe)));
            node.spooled = Box::new(move |provider| counted.spooled_by(provider));
        }
        let queue = self.queue.clone();
        node.gauges = Box::new(move || NodeGauges {
            spooled: intake.as_ref().map_or(0, Intake::spooled),
            ..queue.gauges()
        });
    }
}
