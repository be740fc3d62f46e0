//! `lcc demo`: runs the whole cycle on loopback, in a temporary folder.
//!
//! [`walkthrough`] takes the steps, [`site`] is the web server that the cache fetches from, and
//! [`files`] makes and compares that site's files. [`markdown`] reads and searches their text.

mod files;
mod markdown;
mod site;
mod walkthrough;

use std::{net::SocketAddr, path::PathBuf};

use anyhow::{Context, Result};
use tokio_util::sync::CancellationToken;

use self::{site::Site, walkthrough::Walkthrough};
use crate::server::{Access, Options, Role, Server};
use crate::{data::Data, exit::Exit, settings::Settings, signals, terminal::Terminal};

const ANY_PORT: SocketAddr =
    SocketAddr::new(std::net::IpAddr::V4(std::net::Ipv4Addr::LOCALHOST), 0);

#[derive(clap::Args)]
pub struct Demo {
    /// A site's folder, which is copied and left untouched [default: a small built-in site]
    dir: Option<PathBuf>,

    /// Leave the cache and the site running afterwards, open to read
    #[arg(long)]
    keep: bool,
}

impl Demo {
    pub async fn run(self, terminal: &Terminal) -> Result<Exit> {
        let shutdown = signals::shutdown()?;
        // The folder's name is hidden, so it is not copied into itself if it lies inside DIR.
        let folder = tempfile::tempdir().context("cannot make a temporary folder")?;
        let site = Site::start(folder.path().join("site"), ANY_PORT)?;
        // Opening is quick here, and an exit during it would leave the folder behind.
        let server =
            Server::start(options(folder.path().join("cache"))?, &CancellationToken::new()).await?;
        let mut listeners = server.listeners.clone();
        listeners.push(("site", site.prefix.to_string()));
        let walkthrough = Walkthrough::new(&server, &site, folder.path(), terminal)?;

        let finished = CancellationToken::new();
        let running = async {
            let _stops_the_server = finished.drop_guard_ref();
            let outcome = shutdown.run_until_cancelled(walkthrough.run(self.dir.as_deref())).await;
            let account = outcome.context("the demo was interrupted")??;
            if self.keep {
                walkthrough.suggest_commands(&account);
                terminal.ready(&listeners)?;
                shutdown.cancelled().await;
            }
            Ok(Exit::Done)
        };
        let (served, outcome) = tokio::join!(server.run(finished.cancelled()), running);
        served.and(outcome)
    }
}

/// The options of the demo's cache. The user's settings are left out, since they are meant for
/// another cache.
fn options(folder: PathBuf) -> Result<Options> {
    let mut settings = Settings::default();
    // The site is the user's own folder, so no limit should turn a part of it away.
    let unlimited = lcc_model::Usage::UNLIMITED;
    (settings.quota.files, settings.quota.space.0) = (unlimited, unlimited);
    settings.fetch.max_body.0.0 = unlimited;
    Ok(Options {
        data: Data::in_folder(folder),
        roles: Role::ALL.into(),
        http: Some(ANY_PORT),
        botm: None,
        admin_token: None,
        access: Access {
            uns: ANY_PORT,
            allow_net: vec!["127.0.0.1/32".parse()?],
            public_read: true,
            public_url: None,
        },
        settings,
    })
}
