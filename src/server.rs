//! Wiring the parts of a cache together.

use std::fs::{File, TryLockError};
use std::net::SocketAddr;

use anyhow::{Context, Result, bail};
use ipnet::IpNet;
use lcc_bot::Bot;
use lcc_botm::Multiplexer;
use lcc_mail::Mailer;
use lcc_model::QueueStatus;
use lcc_net::{Listener, Tls};
use lcc_qm::Manager;
use lcc_registration::{Gate, Registrar};
use lcc_store::{Opener, Quota, Store};
use lcc_uns::{Intake, indexnow};
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

use crate::{data::Data, settings::Settings, signals};

pub struct Options {
    pub data: Data,
    pub http: SocketAddr,
    pub uns: SocketAddr,
    pub allow_net: Vec<IpNet>,
    pub public_read: bool,
    pub public_url: Option<String>,
    pub settings: Settings,
}

/// A running cache.
pub struct Server {
    pub http_url: String,
    pub uns_address: String,
    pub store: Store,
    manager: Manager,
    tasks: JoinSet<()>,
    stop: CancellationToken,
    _only_server: File,
}

impl Server {
    pub async fn start(options: Options) -> Result<Self> {
        let Options { data, allow_net, public_read, settings, .. } = &options;
        lcc_net::raise_file_limit();
        let (tls, mailer) = (certificate(settings)?, mailer(settings)?);
        let store = data.open(Opener::Server).await?;
        let only_server = lock(&store)?;
        let (http, http_address) = listen(options.http, "--http")?;
        let (uns, uns_address) = listen(options.uns, "--uns")?;
        let (http, uns) = (http.with_tls(tls.clone()), uns.with_tls(tls.clone()));
        let http_url = format!("{}://{http_address}", if tls.is_some() { "https" } else { "http" });
        let public_url = options.public_url.clone().unwrap_or_else(|| http_url.clone());

        let bot = Bot::new(bot_config(settings, allow_net, &public_url, &store))?;
        let robots =
            Multiplexer::new(bot.clone(), settings.fetch.concurrency.0 as usize, store.clone());
        let manager = Manager::start(store.clone(), robots, queue_config(settings)).await?;
        let (queue, gate) = (manager.queue(), Gate::new(store.clone()));
        let intake =
            Intake::open(intake_config(settings), store.clone(), queue.clone(), gate.clone())
                .await?;

        let stop = CancellationToken::new();
        let registration = registration_config(settings, &public_url, uns_address, mailer);
        let registrar = Registrar::open(registration, store.clone(), bot.clone(), gate).await?;
        let spool = intake.clone();
        let gauges = Box::new(move || QueueStatus {
            spooled: spool.spooled(),
            fetching: queue.fetching(),
            waiting: 0,
        });
        let api = lcc_api::Config {
            public_read: *public_read,
            public_url,
            keep_tombstones: settings.feed.keep_tombstones,
        };
        let routes = lcc_api::routes(api, store.clone(), gauges, stop.clone())
            .merge(lcc_registration::routes(registrar))
            .merge(intake.routes())
            .merge(indexnow::routes(indexnow_config(settings), intake.clone(), bot, stop.clone()));

        let mut tasks = JoinSet::new();
        tasks.spawn(lcc_net::http::serve(
            http,
            routes,
            settings.http.trusted_proxies.clone(),
            stop.clone(),
        ));
        tasks.spawn(intake.clone().serve(uns, stop.clone()));
        tasks.spawn(intake.replay(stop.clone()));
        if let Some(tls) = tls {
            tasks.spawn(signals::on_hangup(stop.clone(), move || reload(&tls))?);
        }
        Ok(Self {
            http_url,
            uns_address: uns_address.to_string(),
            store,
            manager,
            tasks,
            stop,
            _only_server: only_server,
        })
    }

    /// For the ready line.
    pub fn listeners(&self) -> [(&'static str, String); 2] {
        [("http", self.http_url.clone()), ("uns", self.uns_address.clone())]
    }

    /// Runs until `until` resolves, and then stops cleanly.
    pub async fn run(mut self, until: impl Future<Output = ()>) -> Result<()> {
        let broken = tokio::select! {
            () = until => false,
            () = self.manager.broken() => true,
            _ = self.tasks.join_next() => true,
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

fn lock(store: &Store) -> Result<File> {
    let path = store.folder().join("server.lock");
    let file = File::create(&path).with_context(|| format!("cannot create {}", path.display()))?;
    match file.try_lock() {
        Ok(()) => Ok(file),
        Err(TryLockError::WouldBlock) => {
            bail!(
                "another `lcc serve` is already running on {}; stop it, or choose another --data",
                store.folder().display()
            )
        }
        Err(TryLockError::Error(error)) => {
            Err(error).with_context(|| format!("cannot lock {}", path.display()))
        }
    }
}

fn listen(address: SocketAddr, flag: &str) -> Result<(Listener, SocketAddr)> {
    let listener = Listener::bind(address)
        .with_context(|| format!("cannot listen on {address} (change it with {flag})"))?;
    let address = listener.address()?;
    Ok((listener, address))
}

fn certificate(Settings { tls, .. }: &Settings) -> Result<Option<Tls>> {
    match (tls.cert.clone(), tls.key.clone()) {
        (Some(cert), Some(key)) => {
            Tls::load(cert, key).map(Some).context("cannot use tls.cert and tls.key")
        }
        (None, None) => Ok(None),
        _ => bail!("TLS needs both tls.cert and tls.key, which may name the same file"),
    }
}

fn mailer(Settings { mail, .. }: &Settings) -> Result<Option<Mailer>> {
    match (&mail.smtp_url, &mail.from) {
        (Some(url), Some(from)) => Ok(Some(Mailer::new(url, from)?)),
        (None, _) => Ok(None),
        (Some(_), None) => bail!("mail.smtp_url needs mail.from, the sender's address"),
    }
}

fn reload(tls: &Tls) {
    match tls.reload() {
        Ok(()) => tracing::info!("reloaded the certificate"),
        Err(error) => tracing::error!(%error, "keeping the old certificate"),
    }
}

fn bot_config(
    settings: &Settings,
    allow_net: &[IpNet],
    public_url: &str,
    store: &Store,
) -> lcc_bot::Config {
    let fetch = &settings.fetch;
    let contact = fetch.contact.as_deref().unwrap_or(public_url);
    lcc_bot::Config {
        allow_net: allow_net.to_vec(),
        user_agent: format!("lcc/{} (+{contact})", env!("CARGO_PKG_VERSION")),
        max_body: fetch.max_body.0.0,
        timeout: fetch.timeout.0,
        idle_timeout: fetch.idle_timeout.0,
        proxy: fetch.proxy.clone(),
        ca_files: fetch.ca_files.clone(),
        scratch_dir: store.folder().to_owned(),
    }
}

fn queue_config(settings: &Settings) -> lcc_qm::Config {
    let Settings { queue, expiry, .. } = settings;
    lcc_qm::Config {
        retries: lcc_qm::Retries {
            first: queue.retry_first.0,
            max: queue.retry_max.0,
            attempts: queue.attempts.0,
            on_exhausted: queue.on_exhausted,
        },
        accepted: settings.intake.mime.clone(),
        // RFC 9309 allows no longer.
        robots_ttl: settings.fetch.robots_ttl.0.min(std::time::Duration::from_secs(24 * 3600)),
        high_water: queue.high_water,
        warn_after: expiry.warn_after.0,
        remove_after: expiry.remove_after.0,
        keep_tombstones: settings.feed.keep_tombstones,
    }
}

fn intake_config(Settings { intake, .. }: &Settings) -> lcc_uns::Config {
    lcc_uns::Config {
        accepted: intake.mime.clone(),
        max_set_urls: intake.max_set_urls.0,
        max_url_length: intake.max_url_length.0.0 as usize,
        idle_timeout: intake.idle_timeout.0,
        full_sets_per_day: intake.full_sets_per_day,
        spool_max: intake.spool_max.0,
        max_errors: intake.max_errors.0,
    }
}

/// For providers that the operator did not add.
fn quota(Settings { quota, .. }: &Settings) -> Quota {
    Quota { files: Some(quota.files), space: Some(quota.space.0) }
}

fn indexnow_config(settings: &Settings) -> indexnow::Config {
    // A ping must be no way around closed registration.
    let creates = settings.indexnow.create_providers && settings.registration.open;
    indexnow::Config {
        new_providers: creates.then(|| quota(settings)),
        urls_per_hour: settings.indexnow.urls_per_hour.0,
        hold: settings.indexnow.hold.0,
    }
}

fn registration_config(
    settings: &Settings,
    public_url: &str,
    uns: SocketAddr,
    mailer: Option<Mailer>,
) -> lcc_registration::Config {
    let public_host =
        url::Url::parse(public_url).ok().and_then(|url| Some(url.host()?.to_string()));
    let scheme = if settings.tls.cert.is_some() { "tls://" } else { "" };
    lcc_registration::Config {
        mailer,
        open: settings.registration.open,
        expires_after: settings.registration.expires_after.0,
        quota: quota(settings),
        public_url: public_url.to_owned(),
        uns_address: match public_host.filter(|_| uns.ip().is_unspecified()) {
            Some(host) => format!("{scheme}{host}:{}", uns.port()),
            None => format!("{scheme}{uns}"),
        },
    }
}
