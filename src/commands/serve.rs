//! `lcc serve`: runs the cache, or some of its roles. [`crate::server`] does the wiring.

use std::net::SocketAddr;

use anyhow::{Result, anyhow};
use lcc_console::admin::{Admin, TrackRequest};
use lcc_io::Blocking;

use crate::addresses::listen_address;
use crate::commands::track;
use crate::defaults;
use crate::server::{Access, Options, Role, Server};
use crate::settings::Sources;
use crate::{data::Data, exit::Exit, secrets, signals, terminal::Terminal};

#[derive(clap::Args)]
pub struct Serve {
    #[command(flatten)]
    data: Data,

    /// The parts to run. Processes with different parts share a cache through --store and --content
    #[arg(long, env = "LCC_ROLES", value_delimiter = ',', default_value = "uns,qm,bot,api")]
    roles: Vec<Role>,

    /// Where to serve the API and the web pages. Port 0 picks a free one [default: 127.0.0.1:8470]
    #[arg(long, value_name = "ADDR", env = "LCC_HTTP", value_parser = listen_address)]
    http: Option<SocketAddr>,

    #[command(flatten)]
    access: Access,

    /// Where `lcc bot` and `lcc botm` connect, with the token in LCC_CLUSTER_TOKEN
    #[arg(long, value_name = "ADDR", env = "LCC_BOTM", value_parser = listen_address)]
    botm: Option<SocketAddr>,

    /// A site to keep fresh, as `lcc track` does. Give it once for each, or several with commas
    #[arg(long, value_name = "URL_PREFIX", env = "LCC_TRACK", value_delimiter = ',')]
    #[arg(value_parser = track::parse_site)]
    track: Vec<TrackRequest>,

    #[command(flatten)]
    settings: Sources,
}

impl Serve {
    pub async fn run(self, terminal: &Terminal) -> Result<Exit> {
        let Self { data, roles, http, access, botm, track, settings } = self;
        let (settings, admin_token) = (settings.load()?, secrets::admin_token()?);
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
        let advice = Advice {
            folder: data.folder.display().to_string(),
            public_url: access.public_url.clone(),
            is_public_only: access.allow_net.is_empty(),
            has_admin_token: admin_token.is_some(),
        };
        let has_pages = roles.contains(&Role::Api);
        let options = Options { data, roles, http, botm, access, admin_token, settings };
        let server = Server::start(options, &shutdown).await?;

        let tracks = server.store.catalog.tracks();
        let _doorbell = crate::doorbell::listen(server.store.folder(), move || tracks.wake());
        let admin = Admin::new(&server.store.catalog, server.store.reader());
        let start = |admin: &Admin| {
            track.into_iter().map(|site| Ok(admin.start_track(&site)?.id)).collect::<Result<_>>()
        };
        let tracked = admin.run(start).await?;
        tokio::spawn(track::log_first_visits(admin, tracked));
        if is_standalone
            && server.store.run(|store| store.catalog.queue_status().status()).await?.providers == 0
        {
            terminal.note(advice.first_steps(&server));
        } else if has_pages {
            tracing::info!("the operator's pages are at {}/operator", advice.url(&server));
        }
        terminal.ready(&server.listeners)?;
        server.run(shutdown.cancelled()).await.map(|()| Exit::Done)
    }
}

/// What the advice for the operator depends on.
struct Advice {
    folder: String,
    public_url: Option<String>,
    /// True if no `--allow-net` was given.
    is_public_only: bool,
    has_admin_token: bool,
}

impl Advice {
    fn url<'a>(&'a self, server: &'a Server) -> &'a str {
        self.public_url.as_deref().unwrap_or(server.address("http"))
    }

    /// What to do with an empty cache.
    fn first_steps(&self, server: &Server) -> String {
        let (folder, url) = (&self.folder, self.url(server));
        let token = match self.has_admin_token {
            true => format!("1. Your token     is the one in {}", secrets::ADMIN_TOKEN),
            false => format!("1. Make a token   lcc token add me --admin --data {folder}"),
        };
        let hint = "A site on this machine or a private network needs --allow-net, as in --allow-net 127.0.0.0/8.";
        format!(
            "This cache has no providers yet. Next:
  {token}
  2. Track a site   at {url}/operator, or: lcc track https://example.org/docs/ --wait --data {folder}
  3. Read           LCC_TOKEN=… lcc pull ./copy --as markdown --follow --server {url}
A site of your own can say what changed instead:
     Add it         lcc provider add https://example.org/ --data {folder}
                    (or let its owner register at {url}/register)
     Notify         LCC_PASSWORD=… lcc notify ./public --url-prefix https://example.org/ --provider 1 --server {url}
{}",
            if self.is_public_only { hint } else { "" }
        )
    }
}
