use std::{net::SocketAddr, path::PathBuf};

use anyhow::{Result, anyhow, ensure};
use ipnet::IpNet;
use lcc_bot::Bot;
use lcc_model::ProviderId;
use lcc_store::{Opener, Place, Store, SubCache};
use lcc_subscriptions::Subscriptions;
use serde_json::{Value, json};
use tokio_util::sync::CancellationToken;

use crate::cli::{DEFAULT_HTTP, DEFAULT_UNS, base_url, listen_address};
use crate::server::{certificate, configs, listen, monitoring, reload};
use crate::{
    data::Data,
    exit::Exit,
    settings::{Setting, Sources},
    signals,
    table::table,
    terminal::Terminal,
};

#[derive(clap::Args)]
pub struct Front {
    #[command(flatten)]
    data: Data,

    /// Without one, the front is run
    #[command(subcommand)]
    action: Option<Action>,

    /// Where to serve the API and the providers' pages
    #[arg(long, value_name = "ADDR", default_value = DEFAULT_HTTP, value_parser = listen_address)]
    http: SocketAddr,

    /// Where to take providers' notices
    #[arg(long, value_name = "ADDR", default_value = DEFAULT_UNS, value_parser = listen_address)]
    uns: SocketAddr,

    /// Let subscriptions reach a loopback or private network, such as 10.0.0.0/8
    #[arg(long, value_name = "CIDR", value_delimiter = ',', value_parser = IpNet::read)]
    allow_net: Vec<IpNet>,

    /// Let anyone read, without a token
    #[arg(long)]
    public_read: bool,

    /// The address at which others reach this front [default: the bound HTTP address]
    #[arg(long, value_name = "URL", value_parser = base_url)]
    public_url: Option<String>,

    #[command(flatten)]
    settings: Sources,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Put a cache behind this front, or change its addresses. Only the first may have providers already
    #[command(group = clap::ArgGroup::new("place").args(["cache_data", "cache_store"]).required(true).multiple(true))]
    Add {
        name: String,
        /// Its HTTP port, as HOST:PORT
        #[arg(long, value_name = "ADDR", value_parser = port)]
        http: String,
        /// Its provider port, as HOST:PORT
        #[arg(long, value_name = "ADDR", value_parser = port)]
        uns: String,
        /// Its --data, if it is on this machine
        #[arg(long, value_name = "DIR")]
        cache_data: Option<PathBuf>,
        /// Its --store. The front keeps this URL, so put the password in PGPASSWORD
        #[arg(long, value_name = "URL")]
        cache_store: Option<String>,
    },
    /// List the sub-caches
    List,
    /// Move a provider to another sub-cache, while it goes on notifying. It can be run again
    Move {
        id: ProviderId,
        /// The sub-cache's name
        #[arg(long, value_name = "NAME")]
        to: String,
    },
}

fn port(text: &str) -> Result<String> {
    let address = text.strip_prefix("http://").unwrap_or(text).trim_end_matches('/');
    let (host, port) = address.rsplit_once(':').unwrap_or_default();
    ensure!(
        !host.contains('/') && port.parse::<u16>().is_ok(),
        "expected HOST:PORT of a port without TLS"
    );
    Ok(address.into())
}

impl Front {
    pub async fn run(mut self, terminal: &Terminal) -> Result<Exit> {
        let Some(action) = self.action.take() else { return self.serve(terminal).await };
        let screen = terminal.clone();
        let (document, text) = self.data.with(move |store| action.perform(store, &screen)).await?;
        terminal.result(&document, text).map(|()| Exit::Done)
    }

    async fn serve(self, terminal: &Terminal) -> Result<Exit> {
        let (settings, leaving) = (self.settings.load()?, signals::shutdown()?);
        let stop = CancellationToken::new();
        lcc_net::raise_file_limit();
        let (tls, store) =
            (certificate(&settings)?, self.data.open(Opener::Server).await?.into_front());
        let _only_server = self.data.lock()?;
        if store.run(|store| store.catalog.sub_caches()).await?.is_empty() {
            return Err(Exit::Usage
                .because(anyhow!("this front has no sub-cache yet; see `lcc front add --help`")));
        }
        let ((http, http_address), (uns, uns_address)) =
            (listen(self.http, "--http", &tls)?, listen(self.uns, "--uns", &tls)?);
        let http_url = format!("{}://{http_address}", if tls.is_some() { "https" } else { "http" });
        if let Some(tls) = tls {
            tokio::spawn(signals::on_hangup(stop.clone(), move || reload(&tls))?);
        }

        let config = lcc_api::Config {
            serves_content: true,
            public_read: self.public_read,
            public_url: self.public_url.unwrap_or(http_url.clone()),
            keep_tombstones: settings.feed.keep_tombstones,
            release_timeout: lcc_model::Timeout(settings.releases.timeout.0),
        };
        let (mut node, responses) = monitoring::node(&store, leaving.clone());
        node.probes.push(lcc_api::content_probe(store.clone()));
        let bot =
            Bot::new(configs::bot(&settings, &self.allow_net, &config.public_url, store.folder()))?;
        let subscriptions = Subscriptions::new(
            configs::subscriptions(&settings, &config)?,
            store.clone(),
            bot,
            stop.clone(),
        );
        subscriptions.register_metrics(&mut node.metrics);
        let providers =
            lcc_registration::routes().into_description().merge_from(lcc_uns::description());
        let routes = lcc_api::routes(config.clone(), store.clone(), node, stop.clone())
            .merge(subscriptions.routes())
            .merge(lcc_front::routes(store.clone(), providers))
            .finish(&config.public_url, config.public_read);
        terminal.ready(&[("http", http_url), ("uns", uns_address.to_string())])?;
        let routes = responses.of(routes);
        let end = async {
            leaving.cancelled().await;
            monitoring::take_leave(&leaving, settings.http.shutdown_delay).await;
            stop.cancel();
        };
        tokio::join!(
            end,
            lcc_net::http::serve(http, routes, settings.http.trusted_proxies, stop.clone()),
            lcc_front::serve(store.clone(), uns, stop.clone()),
            lcc_front::watch_feeds(store, stop.clone()),
            subscriptions.deliver(),
        );
        Ok(Exit::Done)
    }
}

impl Action {
    fn perform(self, front: &Store, terminal: &Terminal) -> Result<(Value, String)> {
        match self {
            Self::Add { name, http, uns, cache_data, cache_store } => {
                let folder = std::path::absolute(cache_data.as_deref().unwrap_or(front.folder()))?;
                let sub = SubCache {
                    number: -1,
                    name,
                    http,
                    uns,
                    place: Place { folder, catalog: cache_store, content: None },
                };
                front.catalog.add_sub_cache(&sub, &front.sub_store(&sub)?.catalog)?;
                list(front)
            }
            Self::List => list(front),
            Self::Move { id, to } => {
                let bar = terminal.progress("moving", None);
                let mut told = String::new();
                lcc_front::move_provider(front, id, &to, &mut |doing, count| {
                    if told != doing {
                        told = doing.into();
                        tracing::info!("{doing}: {count}");
                        bar.set_message(told.clone());
                    }
                    bar.set_position(count);
                })?;
                Ok((json!({"id": id, "home": to}), format!("Provider {id} is in {to}.")))
            }
        }
    }
}

fn list(front: &Store) -> Result<(Value, String)> {
    let (mut documents, mut rows) =
        (Vec::new(), vec![["NAME", "HTTP", "UNS", "HOLDS"].map(String::from)]);
    for sub in front.catalog.sub_caches()? {
        let status = front
            .sub_store(&sub)
            .and_then(|store| store.catalog.status())
            .map_err(|error| error.to_string());
        documents.push(json!({"name": sub.name, "http": sub.http, "uns": sub.uns, "status": status.as_ref().ok(), "error": status.as_ref().err()}));
        let holds = status.map(|status| {
            format!("{} providers, {} documents", status.providers, status.documents)
        });
        rows.push([sub.name, sub.http, sub.uns, holds.unwrap_or_else(|error| error)]);
    }
    let unfinished = front
        .catalog
        .moving_provider()?
        .map(|id| format!("The move of provider {id} is not finished."));
    Ok((json!(documents), table(rows) + &unfinished.unwrap_or_default()))
}
