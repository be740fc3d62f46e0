//! `lcc serve`: runs the cache, or some of its roles. [`crate::server`] does the wiring.

use std::net::SocketAddr;

use anyhow::{Result, anyhow};
use lcc_io::Blocking;

use crate::addresses::listen_address;
use crate::commands::track;
use crate::defaults;
use crate::server::{Access, Options, Role, Server};
use crate::settings::Sources;
use crate::{data::Data, exit::Exit, signals, terminal::Terminal};

#[derive(clap::Args)]
pub struct Serve {
    #[command(flatten)]
    data: Data,

    /// The parts to run. Processes with different parts share a cache through --store and --content
    #[arg(long, value_delimiter = ',', default_value = "uns,qm,bot,api")]
    roles: Vec<Role>,

    /// Where to serve the API and the web pages. Port 0 picks a free one [default: 127.0.0.1:8470]
    #[arg(long, value_name = "ADDR", value_parser = listen_address)]
    http: Option<SocketAddr>,

    #[command(flatten)]
    access: Access,

    /// Where `lcc bot` and `lcc botm` connect, with the token in LCC_CLUSTER_TOKEN
    #[arg(long, value_name = "ADDR", value_parser = listen_address)]
    botm: Option<SocketAddr>,

    /// A site to keep fresh, as `lcc track` does. Give it once for each
    #[arg(long, value_name = "URL_PREFIX", value_parser = track::parse_site)]
    track: Vec<track::Site>,

    #[command(flatten)]
    settings: Sources,
}

impl Serve {
    pub async fn run(self, terminal: &Terminal) -> Result<Exit> {
        let Self { data, roles, http, access, botm, track, settings } = self;
        let settings = settings.load()?;
        let shutdown = signals::server_shutdown()?;
        if (roles.contains(&Role::Bot) || botm.is_some()) && !roles.contains(&Role::Qm) {
            return Err(Exit::Usage.because(anyhow!(
                "the role bot and --botm need the role qm; a robot on its own is `lcc bot`"
            )));
        }
        let needs_http = roles.contains(&Role::Uns) || roles.contains(&Role::Api);
        let http = http.or(defaults::HTTP.parse().ok().filter(|_| needs_http));
        let is_standalone =
            data.store.is_none() && Role::ALL.iter().all(|role| roles.contains(role));
        let (folder, public_only) =
            (data.folder.display().to_string(), access.allow_net.is_empty());
        let server =
            Server::start(Options { data, roles, http, botm, access, settings }, &shutdown).await?;

        let tracks = server.store.catalog.tracks();
        let _doorbell = crate::doorbell::listen(server.store.folder(), move || tracks.wake());
        let tracked = server.store.run(move |store| track::start_all(store, track)).await?;
        tokio::spawn(track::log_first_visits(server.store.clone(), tracked));
        if is_standalone
            && server.store.run(|store| store.catalog.queue_status().status()).await?.providers == 0
        {
            terminal.note(first_steps(&server, &folder, public_only));
        }
        terminal.ready(&server.listeners)?;
        server.run(shutdown.cancelled()).await.map(|()| Exit::Done)
    }
}

/// Advice for the operator of an empty cache. `public_only` is true if no `--allow-net` was given.
fn first_steps(server: &Server, folder: &str, public_only: bool) -> String {
    let (http_url, uns_address) = (server.address("http"), server.address("uns"));
    let hint = "A site on this machine or a private network needs --allow-net, \
                as in --allow-net 127.0.0.0/8.";
    format!(
        "This cache has no providers yet. Next:
  1. Track a site   lcc track https://example.org/docs/ --wait --data {folder}
  2. Make a token   lcc token add me --data {folder}
  3. Read           LCC_TOKEN=… lcc pull ./copy --as markdown --follow --server {http_url}
A site of your own can say what changed instead:
     Add it         lcc provider add https://example.org/ --data {folder}
                    (or let its owner register at {http_url}/register)
     Notify         LCC_PASSWORD=… lcc notify ./public --url-prefix https://example.org/ --provider 1 --server {uns_address}
{}",
        if public_only { hint } else { "" }
    )
}
