//! Keeps one provider's installed release at `DIR/current`.
//!
//! [`link`] reports to the cache and hears its plan. The [`installer`] does what the [`agenda`]
//! makes of that plan: it [`stage`]s a release as a [`tree`] beside the live one, and swaps a link
//! on the [`shelf`]. The [`server`] and the [`relay`] only read, from the [`holdings`].

mod agenda;
mod cookie;
mod draft;
mod error;
mod holdings;
mod hooks;
mod installer;
mod layout;
mod link;
mod purges;
mod relay;
mod response;
mod server;
mod shelf;
mod stage;
mod tree;

use std::{net::SocketAddr, path::PathBuf, sync::Arc, time::Duration};

use axum::Router;
use lcc_capi::{Client, internal::Purger};
use lcc_io::try_unblock;
use lcc_model::{MirrorName, Plan, ProviderId, Sha256};
use lcc_peers::{PeerOptions, Peers};
use parking_lot::RwLock;
use tokio::sync::watch;

use agenda::Progress;
pub use error::Error;
use holdings::Holdings;
pub use hooks::Hooks;
use installer::Installer;
use link::Upstreams;
use shelf::{History, Shelf};
use tree::Tree;

pub struct MirrorOptions {
    pub provider: ProviderId,
    pub name: MirrorName,
    /// The cache, or relays. When one fails, the next is taken.
    pub upstreams: Vec<Client>,
    /// Releases that stay on disk, the installed one among them.
    pub keep: usize,
    /// How long a visitor stays on one release. Zero sets no cookie.
    pub cookie_time: Duration,
    /// Bytes that staging must leave free.
    pub min_free: u64,
    pub hooks: Hooks,
    pub purgers: Vec<Purger>,
    pub peers: Option<PeerOptions>,
}

/// The only mirror in its folder. Dropping it, also while it works, is as safe as a kill.
pub struct Mirror {
    site: Arc<Site>,
    history: History,
}

/// What the parts of a mirror share.
struct Site {
    options: MirrorOptions,
    shelf: Shelf,
    holdings: Holdings,
    upstreams: Upstreams,
    /// What `DIR/current` points at.
    live: RwLock<Option<Arc<Tree>>>,
    heard: watch::Sender<Heard>,
    progress: watch::Sender<Progress>,
}

/// What the cache has said since the mirror started.
#[derive(Debug, Clone, PartialEq, Eq)]
enum Heard {
    NotYet,
    /// No upstream answers.
    Nothing,
    Plan(Plan),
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

impl Site {
    fn live(&self) -> Option<Arc<Tree>> {
        self.live.read().clone()
    }

    fn plan(&self) -> Option<Plan> {
        if let Heard::Plan(plan) = &*self.heard.borrow() { Some(plan.clone()) } else { None }
    }

    async fn blocking<T: Send + 'static>(
        self: &Arc<Self>,
        work: impl FnOnce(&Self) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let site = self.clone();
        try_unblock(move || work(&site)).await.map_err(Error::Panicked)?
    }
}
