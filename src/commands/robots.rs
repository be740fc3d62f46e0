//! `lcc bot` and `lcc botm`: fetching for a queue manager on another machine.

use std::net::SocketAddr;

use anyhow::{Context, Result, anyhow};
use ipnet::IpNet;
use lcc_botm::{Gateway, Pool, Uplink};
use lcc_io::Space;
use lcc_model::Secret;

use crate::addresses::listen_address;
use crate::defaults;
use crate::server::{self, configs};
use crate::settings::{Setting, Settings, Sources};
use crate::{exit::Exit, secrets, signals, terminal::Terminal};

const CONNECT_HELP: &str = "The port for robots of `lcc serve --botm` or `lcc botm`: HOST:PORT, \
                            or tls://HOST:PORT. LCC_CLUSTER_TOKEN holds the token";

#[derive(clap::Args)]
#[group(skip)]
#[command(group = clap::ArgGroup::new("source").args(["connect", "listen"]).required(true))]
pub struct Bot {
    #[arg(long, value_name = "ADDR", help = CONNECT_HELP)]
    connect: Option<String>,

    /// Take jobs that are typed at this port, such as <fetch url="https://example.org/"/>
    #[arg(long, value_name = "ADDR", value_parser = listen_address)]
    listen: Option<SocketAddr>,

    /// Allow fetching from a loopback or private network, such as 127.0.0.0/8
    #[arg(long, value_name = "CIDR", value_delimiter = ',', value_parser = IpNet::read)]
    allow_net: Vec<IpNet>,

    #[command(flatten)]
    settings: Sources,
}

#[derive(clap::Args)]
pub struct Botm {
    #[arg(long, value_name = "ADDR", help = CONNECT_HELP)]
    connect: String,

    /// Where robots and other multiplexers connect
    #[arg(long, value_name = "ADDR", value_parser = listen_address)]
    listen: SocketAddr,

    #[command(flatten)]
    settings: Sources,
}

/// Connects to the cache or the multiplexer that hands out the jobs.
async fn connect(address: &str, token: Secret, settings: &Settings) -> Result<Uplink> {
    let mut uplink = Uplink::new(address, token, &settings.fetch.ca_files)?;
    uplink.connect().await.with_context(|| format!("cannot connect to {address} (--connect)"))?;
    Ok(uplink)
}

impl Bot {
    pub async fn run(self, terminal: &Terminal) -> Result<Exit> {
        let settings = self.settings.load()?;
        let shutdown = signals::server_shutdown()?;
        lcc_net::raise_file_limit();
        let bot = lcc_bot::Bot::new(configs::bot(
            &settings,
            &self.allow_net,
            defaults::SERVER_URL,
            &Space::of(&std::env::temp_dir()),
        ))?;
        let pool =
            Pool::new(configs::machine_id(&settings), Some((bot, configs::concurrency(&settings))));

        if let Some(address) = &self.connect {
            let uplink = connect(address, secrets::cluster_token()?, &settings).await?;
            terminal.ready(&[])?;
            shutdown.run_until_cancelled(uplink.serve(&pool)).await;
        } else if let Some(address) = self.listen {
            let token = secrets::read(secrets::CLUSTER_TOKEN, None)?;
            if token.is_none() && !address.ip().is_loopback() {
                return Err(Exit::Usage.because(anyhow!(
                    "anyone could fetch through {address}; set LCC_CLUSTER_TOKEN, \
                     or listen on loopback"
                )));
            }
            let (listener, address) =
                server::listen(address, "--listen", &server::load_certificate(&settings)?)?;
            terminal.ready(&[("bot", address.to_string())])?;
            lcc_botm::take_typed_jobs(pool, listener, token, shutdown).await;
        }
        Ok(Exit::Done)
    }
}

impl Botm {
    pub async fn run(self, terminal: &Terminal) -> Result<Exit> {
        let settings = self.settings.load()?;
        let token = secrets::cluster_token()?;
        let shutdown = signals::server_shutdown()?;
        lcc_net::raise_file_limit();
        let tls = server::load_certificate(&settings)?;
        let (listener, address) = server::listen(self.listen, "--listen", &tls)?;
        let uplink = connect(&self.connect, token.clone(), &settings).await?;
        let pool = Pool::new(configs::machine_id(&settings), None);
        let gateway = Gateway {
            pool: pool.clone(),
            token,
            limits: configs::body_limits(&settings, &Space::of(&std::env::temp_dir())),
        };
        terminal.ready(&[("botm", address.to_string())])?;
        tokio::join!(
            gateway.serve(listener, shutdown.clone()),
            shutdown.run_until_cancelled(uplink.serve(&pool))
        );
        Ok(Exit::Done)
    }
}
