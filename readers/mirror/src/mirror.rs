//! The mirror as its caller sees it: opening the folder, and running the parts.

use std::time::{SystemTime, UNIX_EPOCH};
use std::{net::SocketAddr, path::PathBuf, sync::Arc};

use axum::Router;
use lcc_io::try_unblock;
use lcc_model::Sha256;
use lcc_peers::Peers;
use tokio::sync::{Notify, watch};

use crate::damage::Inspection;
use crate::history::History;
use crate::installer::{Installer, inspect};
use crate::local_content::LocalContent;
use crate::progress::Progress;
use crate::release_dir::ReleaseDir;
use crate::shared::{PlanStatus, Shared};
use crate::upstreams::Upstreams;
use crate::{Error, MirrorOptions, relay, reporting, server};

/// A folder that follows one provider's releases. It locks the folder against other mirrors and
/// pulls.
///
/// Dropping it, even while it works, is as safe as a kill.
pub struct Mirror {
    shared: Arc<Shared>,
    history: History,
}

impl Mirror {
    /// Opens and locks the folder, loads the releases in it, and joins the peers. It does not ask
    /// an upstream yet.
    pub async fn open(folder: PathBuf, options: MirrorOptions) -> Result<Self, Error> {
        let dir =
            try_unblock(move || ReleaseDir::open(&folder)).await.map_err(Error::Panicked)??;
        let content = LocalContent::default();
        let (held, first) = (content.clone(), options.upstreams.first());
        let first = first.ok_or(lcc_capi::Error::Setup("a mirror needs an upstream".into()))?;
        let lookup = move |hashes: &[Sha256]| hashes.iter().map(|it| held.find(it)).collect();
        let peers = Peers::join_if(options.peers.as_ref(), first, Box::new(lookup)).await?;
        try_unblock(move || {
            for tree in dir.load_trees()? {
                content.keep(tree);
            }
            let live = dir.current()?.and_then(|id| content.tree(id));
            let history = dir.history()?;
            let installed = history.installed(live.as_deref());
            let inspection = Inspection {
                hook_edits: dir.hook_edits()?.into(),
                trusted_before: dir
                    .history_saved_at()
                    .unwrap_or(UNIX_EPOCH)
                    .min(SystemTime::now())
                    .into(),
                is_wanted: Notify::new(),
            };
            let shared = Shared {
                sender: reporting::sender(&dir.folder.path),
                inspection,
                upstreams: Upstreams::new(&options, peers),
                options,
                dir,
                content,
                live: live.into(),
                plan_status: watch::Sender::new(PlanStatus::Pending),
                progress: watch::Sender::new(Progress { installed, ..Progress::default() }),
            };
            shared.check_provider(history.provider)?;
            inspect(&shared);
            Ok(Self { shared: shared.into(), history })
        })
        .await
        .map_err(Error::Panicked)?
    }

    /// The address at which this mirror serves its peers, if it has any.
    pub fn peer_address(&self) -> Option<SocketAddr> {
        self.shared.upstreams.current().downloader.peers.as_ref().map(|peers| peers.address)
    }

    /// The routes for visitors: the site itself, and `/readyz`.
    pub fn site_routes(&self) -> Router {
        server::routes(self.shared.clone())
    }

    /// The routes that let other mirrors use this one as their upstream.
    pub fn relay_routes(&self) -> Router {
        relay::routes(self.shared.clone())
    }

    /// Waits until the cache knows this mirror. Fails if every upstream refuses it, or if the
    /// folder holds another site.
    pub async fn join(&self) -> Result<(), Error> {
        reporting::join(&self.shared, self.history.provider).await
    }

    /// Follows the cache's plan, and never returns. Failures are reported to the cache and retried.
    pub async fn follow(self) {
        tokio::join!(
            reporting::maintain(&self.shared),
            Installer::new(&self.shared, self.history).run()
        );
    }
}
