//! The mirror as its caller sees it: opening the folder, and running the parts.

use std::{net::SocketAddr, path::PathBuf, sync::Arc};

use axum::Router;
use lcc_io::try_unblock;
use lcc_model::Sha256;
use lcc_peers::Peers;
use tokio::sync::watch;

use crate::agenda::Progress;
use crate::history::History;
use crate::holdings::Holdings;
use crate::installer::Installer;
use crate::shelf::Shelf;
use crate::site::{Heard, Site};
use crate::upstreams::Upstreams;
use crate::{Error, MirrorOptions, link, relay, server};

/// The only mirror in its folder. Dropping it, also while it works, is as safe as a kill.
pub struct Mirror {
    site: Arc<Site>,
    history: History,
}

impl Mirror {
    pub async fn open(folder: PathBuf, options: MirrorOptions) -> Result<Self, Error> {
        let shelf = try_unblock(move || Shelf::open(&folder)).await.map_err(Error::Panicked)??;
        let holdings = Holdings::default();
        let (held, first) = (holdings.clone(), options.upstreams.first());
        let first = first.ok_or(lcc_capi::Error::Setup("a mirror needs an upstream".into()))?;
        let lookup = move |hashes: &[Sha256]| hashes.iter().map(|it| held.find(it)).collect();
        let peers = Peers::join_if(options.peers.as_ref(), first, Box::new(lookup)).await?;
        try_unblock(move || {
            shelf.load_trees()?.into_iter().for_each(|tree| holdings.keep(tree));
            let live = shelf.current()?.and_then(|id| holdings.tree(id));
            let history = shelf.history()?;
            let installed = history.installed(live.as_deref());
            let site = Site {
                upstreams: Upstreams::new(&options, peers),
                options,
                shelf,
                holdings,
                live: live.into(),
                heard: watch::Sender::new(Heard::NotYet),
                progress: watch::Sender::new(Progress { installed, ..Progress::default() }),
            };
            Ok(Self { site: site.into(), history })
        })
        .await
        .map_err(Error::Panicked)?
    }

    /// Where it serves its peers.
    pub fn peer_address(&self) -> Option<SocketAddr> {
        self.site.upstreams.current().sources.peers.as_ref().map(|peers| peers.address)
    }

    /// The site itself, and `/readyz`.
    pub fn site_routes(&self) -> Router {
        server::routes(self.site.clone())
    }

    /// What other mirrors need of an upstream.
    pub fn relay_routes(&self) -> Router {
        relay::routes(self.site.clone())
    }

    /// Waits until the cache knows this mirror. Fails if every upstream refuses it.
    pub async fn join(&self) -> Result<(), Error> {
        link::join(&self.site).await
    }

    /// Follows the cache's plan for ever. What goes wrong is reported, and tried again.
    pub async fn follow(self) {
        tokio::join!(link::maintain(&self.site), Installer::new(&self.site, self.history).run());
    }
}
