//! Wiring the parts of a cache together.

pub mod configs;
mod listeners;
pub mod monitoring;
mod roles;

use std::{fs::File, net::SocketAddr, time::Duration};

use anyhow::{Context, Result, bail};
use ipnet::IpNet;
use lcc_api::Node;
use lcc_bot::Bot;
use lcc_botm::{Gateway, Multiplexer, Pool};
use lcc_net::Routes;
use lcc_qm::{Manager, Queue};
use lcc_registration::{Gate, Registrar};
use lcc_store::{Gauges, Opener, Store};
use lcc_subscriptions::Subscriptions;
use lcc_uns::{Intake, indexnow};
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

pub use listeners::{certificate, listen, reload};
pub use roles::Role;

use crate::{data::Data, secrets, settings::Settings, signals};

pub struct Options {
    pub data: Data,
    pub roles: Vec<Role>,
    /// Needed by the roles `uns` and `api`. Any other process then serves only its status.
    pub http: Option<SocketAddr>,
    pub uns: SocketAddr,
    /// Where robots in other processes connect.
    pub botm: Option<SocketAddr>,
    pub allow_net: Vec<IpNet>,
    pub public_read: bool,
    pub public_url: Option<String>,
    pub settings: Settings,
}

impl Options {
    fn needs_content(&self) -> bool {
        self.roles.contains(&Role::Qm) || self.roles.contains(&Role::Api)
    }
}

/// A running cache, or some of its parts.
pub struct Server {
    pub store: Store,
    /// For the ready line.
    pub listeners: Vec<(&'static str, String)>,
    manager: Manager,
    tasks: JoinSet<()>,
    stop: CancellationToken,
    leaving: CancellationToken,
    shutdown_delay: Duration,
    _only_server: File,
}

/// What the parts are built from.
struct Parts<'a> {
    options: &'a Options,
    public_url: String,
    store: Store,
    bot: Bot,
    queue: Queue,
    tasks: JoinSet<()>,
    stop: CancellationToken,
}

impl Server {
    pub async fn start(options: Options) -> Result<Self> {
        let (settings, runs) = (&options.settings, |role| options.roles.contains(&role));
        lcc_net::raise_file_limit();
        let tls = certificate(settings)?;
        let store = options.data.open(Opener::Server).await?;
        let only_server = options.data.lock()?;
        if options.needs_content() {
            store
                .run(Store::connect_content)
                .await
                .context("cannot reach the content (--content)")?;
        }

        let http = options.http.map(|address| listen(address, "--http", &tls)).transpose()?;
        let uns = runs(Role::Uns).then(|| listen(options.uns, "--uns", &tls)).transpose()?;
        let http_url = http.as_ref().map(|(_, address)| {
            format!("{}://{address}", if tls.is_some() { "https" } else { "http" })
        });
        let public_url = options
            .public_url
            .clone()
            .or(http_url.clone())
            .unwrap_or(crate::cli::DEFAULT_SERVER_URL.into());
        let mut listeners = Vec::from_iter(http_url.map(|url| ("http", url)));
        listeners.extend(uns.as_ref().map(|(_, address)| ("uns", address.to_string())));

        let bot =
            Bot::new(configs::bot(settings, &options.allow_net, &public_url, store.folder()))?;
        let (mut tasks, stop) = (JoinSet::new(), CancellationToken::new());
        // With neither the role nor a port for robots, nothing would ever be fetched.
        let own_robot = (runs(Role::Bot) || options.botm.is_none())
            .then(|| (bot.clone(), settings.fetch.concurrency.0.into()));
        let pool = Pool::new(configs::machine_id(settings), own_robot);
        if let Some(address) = options.botm {
            let (token, limits) =
                (secrets::cluster_token()?, configs::body_limits(settings, store.folder()));
            let (listener, address) = listen(address, "--botm", &tls)?;
            listeners.push(("botm", address.to_string()));
            tasks
                .spawn(Gateway { pool: pool.clone(), token, limits }.serve(listener, stop.clone()));
        }
        let robots = runs(Role::Qm).then(|| Multiplexer::new(pool, store.clone()));
        let manager = Manager::start(store.clone(), robots, configs::queue(settings)).await?;
        let mut parts = Parts {
            options: &options,
            public_url,
            store,
            bot,
            queue: manager.queue(),
            tasks,
            stop,
        };

        let (intake, routes) = match uns {
            Some((listener, address)) => parts
                .take_notices(listener, address)
                .await
                .map(|(intake, routes)| (Some(intake), routes))?,
            None => (None, Routes::default()),
        };
        let leaving = CancellationToken::new();
        let (node, responses) = monitoring::node(&parts.store, leaving.clone());
        let routes = routes.merge(parts.serve_readers(node, intake)?);
        let routes = responses.of(routes.finish(&parts.public_url, options.public_read));
        let Parts { store, mut tasks, stop, .. } = parts;
        if let Some((listener, _)) = http {
            tasks.spawn(lcc_net::http::serve(
                listener,
                routes,
                settings.http.trusted_proxies.clone(),
                stop.clone(),
            ));
        }
        if let Some(tls) = tls {
            tasks.spawn(signals::on_hangup(stop.clone(), move || reload(&tls))?);
        }
        let shutdown_delay = settings.http.shutdown_delay;
        Ok(Self {
            store,
            listeners,
            manager,
            tasks,
            stop,
            leaving,
            shutdown_delay,
            _only_server: only_server,
        })
    }

    /// The address of the listener of that name, or nothing.
    pub fn address(&self, name: &str) -> &str {
        self.listeners
            .iter()
            .find(|(listener, _)| *listener == name)
            .map_or("", |(_, address)| address)
    }

    /// Runs until `until` resolves, and then stops cleanly.
    pub async fn run(mut self, until: impl Future<Output = ()>) -> Result<()> {
        let until = async {
            until.await;
            monitoring::take_leave(&self.leaving, self.shutdown_delay).await;
        };
        let broken = tokio::select! {
            () = until => false,
            () = self.manager.broken() => true,
            Some(_) = self.tasks.join_next() => true,
        };
        self.stop.cancel();
        while self.tasks.join_next().await.is_some() {}
        self.manager.stop().await;
        if broken {
            bail!(
                "a part of the cache stopped by itself; nothing acknowledged is lost, so start it again"
            );
        }
        Ok(())
    }
}

impl Parts<'_> {
    /// The role `uns`.
    async fn take_notices(
        &mut self,
        listener: lcc_net::Listener,
        address: SocketAddr,
    ) -> Result<(Intake, Routes)> {
        let Self { options: Options { settings, .. }, store, bot, stop, .. } = self;
        let gate = Gate::new(store.clone());
        let intake = Intake::open(
            configs::intake(settings),
            store.clone(),
            self.queue.clone(),
            gate.clone(),
        )
        .await?;
        let registration = configs::registration(settings, &self.public_url, address)?;
        let registrar =
            Registrar::open(registration, store.clone(), bot.clone(), gate.clone()).await?;

        self.tasks.spawn(gate.remember(stop.clone()));
        self.tasks.spawn(intake.clone().serve(listener, stop.clone()));
        self.tasks.spawn(intake.clone().replay(stop.clone()));
        let pings = indexnow::routes(
            configs::indexnow(settings),
            intake.clone(),
            bot.clone(),
            stop.clone(),
        );
        let routes =
            lcc_registration::routes().with_state(registrar).merge(intake.routes()).merge(pings);
        Ok((intake, routes))
    }

    /// The role `api`. Without it, only what monitoring needs.
    fn serve_readers(&mut self, mut node: Node, intake: Option<Intake>) -> Result<Routes> {
        let config = lcc_api::Config {
            serves_content: self.options.roles.contains(&Role::Api),
            public_read: self.options.public_read,
            public_url: self.public_url.clone(),
            keep_tombstones: self.options.settings.feed.keep_tombstones,
            release_timeout: lcc_model::Timeout(self.options.settings.releases.timeout.0),
        };
        self.describe(&mut node, intake);
        let mut pushes = Routes::default();
        if config.serves_content {
            let config = configs::subscriptions(&self.options.settings, &config)?;
            let subscriptions =
                Subscriptions::new(config, self.store.clone(), self.bot.clone(), self.stop.clone());
            subscriptions.register_metrics(&mut node.metrics);
            pushes = subscriptions.routes();
            self.tasks.spawn(subscriptions.deliver());
        }
        Ok(lcc_api::routes(config, self.store.clone(), node, self.stop.clone()).merge(pushes))
    }

    /// Adds what the queue, the content and the spool have to tell.
    fn describe(&self, node: &mut Node, intake: Option<Intake>) {
        node.id = self.queue.node();
        self.queue.register_metrics(&mut node.metrics);
        if self.options.needs_content() {
            node.probes.push(lcc_api::content_probe(self.store.clone()));
        }
        if let Some(intake) = &intake {
            intake.register_metrics(&mut node.metrics);
            let (probed, counted) = (intake.clone(), intake.clone());
            let probe = move || probed.probe_spool().map_err(|error| error.to_string());
            node.probes.push(("spool", Box::new(probe)));
            node.spooled = Box::new(move |provider| counted.spooled_by(provider));
        }
        let queue = self.queue.clone();
        node.gauges = Box::new(move || Gauges {
            spooled: intake.as_ref().map_or(0, Intake::spooled),
            ..queue.gauges()
        });
    }
}
