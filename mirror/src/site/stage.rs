//! Building a release beside the live one, which is only ever read.

use std::collections::BTreeSet;
use std::io::{self, ErrorKind};
use std::time::{Duration, UNIX_EPOCH};
use std::{fs, path::Path, sync::Arc};

use lcc_capi::Error as CacheError;
use lcc_model::{ReleaseFile, ReleaseId};

use super::Site;
use super::link::Upstream;
use super::shelf::if_present;
use super::tree::{File, Listing, Tree, seal};
use crate::download::{Base, Want};
use crate::error::{At, Error};
use crate::{name::Name, staging::holds};

/// Between batches, staging looks whether the release is still wanted.
const BATCH: usize = 2000;
const BATCH_BYTES: u64 = 256 << 20;
/// What a file's entries in its folder and in the manifest take, besides its name and URL.
const OVERHEAD: usize = 200;

/// Makes the release whole on disk. One that is kept needs no upstream.
pub async fn stage(site: &Arc<Site>, id: ReleaseId) -> Result<Arc<Tree>, Error> {
    if let Some(kept) =
        site.blocking(move |site| Ok(site.holdings.tree(id).filter(|it| it.is_intact()))).await?
    {
        return Ok(kept);
    }
    let upstream = site.upstreams.current();
    let staged = Staging { site, upstream, id }.run().await;
    match &staged {
        Err(Error::Cache(_) | Error::Gone(_)) => site.upstreams.leave(upstream),
        // If the disk is full, the live site needs the space more.
        Ok(_) | Err(Error::Disk { .. }) => site.blocking(Site::clear_staging).await?,
        Err(_) => {}
    }
    staged
}

struct Staging<'a> {
    site: &'a Arc<Site>,
    upstream: &'a Upstream,
    id: ReleaseId,
}

impl Staging<'_> {
    async fn run(&self) -> Result<Arc<Tree>, Error> {
        let (site, id, before) = (self.site, self.id, self.upstream.client.traffic());
        let prefix = site.plan().ok_or(Error::Unwanted)?.prefix;
        let listing = self.list().await?;
        let survey = move |site: &Site| {
            let tree = Tree::new(id, prefix, site.shelf.root(id), listing, site.live().as_deref());
            let wants = site.wants(&tree)?;
            site.check_space(&tree, &wants).map(|()| (Arc::new(tree), wants))
        };
        let (tree, wants) = site.blocking(survey).await?;
        let downloads = wants.len();
        self.download(&tree, wants).await?;

        let built = tree.clone();
        site.blocking(move |site| site.build(&built)).await?;
        site.holdings.keep(tree.clone());
        let after = self.upstream.client.traffic();
        let (sent, received) =
            (after.bytes_sent - before.bytes_sent, after.bytes_received - before.bytes_received);
        let (number, files) = (id.number, tree.files.len());
        tracing::info!(files, downloads, sent, received, "staged release {number}");
        Ok(tree)
    }

    fn check_wanted(&self) -> Result<(), Error> {
        self.site.plan().filter(|plan| plan.names(self.id)).map(drop).ok_or(Error::Unwanted)
    }

    /// However many releases it has missed, a mirror asks for one difference.
    async fn list(&self) -> Result<Listing, Error> {
        let base = self.site.holdings.trees().into_iter().find(|tree| tree.id <= self.id);
        if base.is_some() {
            match self.list_from(base).await {
                Err(Error::Cache(CacheError::CursorExpired { .. } | CacheError::Malformed(_))) => {}
                listed => return listed,
            }
        }
        self.list_from(None).await
    }

    async fn list_from(&self, base: Option<Arc<Tree>>) -> Result<Listing, Error> {
        let (from, mut after) = (base.as_ref().map(|tree| tree.id), 0);
        let mut listing =
            self.site.blocking(|_| Ok(base.map(|it| it.listing()).unwrap_or_default())).await?;
        loop {
            self.check_wanted()?;
            let page = match self.upstream.releases.files(self.id, from, after).await {
                // A relay that is still staging.
                Err(CacheError::TryLater { retry_after: Some(pause), .. }) => {
                    tokio::time::sleep(
                        pause.clamp(Duration::from_secs(1), Duration::from_secs(15)),
                    )
                    .await;
                    continue;
                }
                page => page?,
            };
            for ReleaseFile { url, mime, body } in page.files {
                match body {
                    Some(body) => listing.insert((url, mime), body),
                    None => listing.remove(&(url, mime)),
                };
            }
            match page.next {
                Some(next) if next > after => after = next,
                None if listing.len() as u64 == page.documents => return Ok(listing),
                _ => return Err(CacheError::Malformed("its files do not add up".into()).into()),
            }
        }
    }

    async fn download(&self, tree: &Arc<Tree>, mut wants: Vec<Want>) -> Result<(), Error> {
        while !wants.is_empty() {
            self.check_wanted()?;
            let (mut batch, mut bytes) = (Vec::new(), 0);
            while batch.len() < BATCH
                && bytes < BATCH_BYTES
                && let Some(want) = wants.pop()
            {
                bytes += want.size;
                batch.push(want);
            }
            let files: Vec<_> =
                batch.iter().filter_map(|want| tree.with_hash(&want.sha256).cloned()).collect();
            let gone = self.upstream.sources.download(batch, |_, _| {}).await?;
            if let Some(file) = gone.first().and_then(|sha256| tree.with_hash(sha256)) {
                return Err(Error::Gone(file.url.clone()));
            }
            self.site
                .blocking(move |site| files.iter().try_for_each(|file| site.admit(file)))
                .await?;
        }
        Ok(())
    }
}

impl Site {
    /// The bodies that are not on this disk, each with the live version of its page as the base.
    fn wants(&self, tree: &Tree) -> Result<Vec<Want>, Error> {
        let (mut wants, earlier) = (Vec::new(), self.live().or(self.holdings.trees().pop()));
        for file in tree.bodies().iter().filter(|it| self.holdings.find(&it.body.sha256).is_none())
        {
            let (sha256, to) = (file.body.sha256, self.shelf.arrival(&file.body.sha256));
            if holds(&to, sha256)? {
                self.admit(file)?;
                continue;
            }
            if_present(fs::remove_file(&to)).at(&to)?;
            let base = earlier.as_ref().and_then(|earlier| {
                let old = earlier.file(&file.name)?;
                Some(Base { path: earlier.intact(old)?, sha256: old.body.sha256 })
            });
            wants.push(Want { sha256, size: file.body.size, to, base });
        }
        Ok(wants)
    }

    fn check_space(&self, tree: &Tree, wants: &[Want]) -> Result<(), Error> {
        let disk = rustix::fs::statvfs(&self.shelf.private).at(&self.shelf.private)?;
        let block = disk.f_frsize.max(1);
        let bodies = wants.iter().map(|want| want.size.div_ceil(block).saturating_mul(block));
        let entry =
            |file: &Arc<File>| OVERHEAD + file.name.as_bytes().len() + file.url.as_str().len();
        let entries = tree.files.iter().map(entry).sum::<usize>() as u64;
        let needed = bodies.fold(entries + folders(tree).len() as u64 * block, u64::saturating_add);
        let free = (disk.f_bavail * block).saturating_sub(self.options.min_free);
        if needed > free {
            return Err(Error::NoSpace { needed, free });
        }
        Ok(())
    }

    /// Takes in a body whose hash has been checked.
    fn admit(&self, File { body, .. }: &File) -> Result<(), Error> {
        let path = self.shelf.arrival(&body.sha256);
        let second = Duration::from_secs(body.changed_at.as_second().unsigned_abs());
        seal(&path, UNIX_EPOCH + second).at(&path)?;
        self.holdings.add_arrival(body.sha256, path);
        Ok(())
    }

    fn build(&self, tree: &Tree) -> Result<(), Error> {
        let (draft, live) = (self.shelf.draft(), self.live());
        self.shelf.clear_draft()?;
        fs::create_dir(&draft).at(&draft)?;
        for folder in folders(tree).iter().map(|folder| draft.join(folder)) {
            fs::create_dir(&folder).at(&folder)?;
        }
        for file in &tree.files {
            let (body, to) = (&file.body, draft.join(&file.name));
            let old = live.as_ref().and_then(|live| {
                let old = live.file(&file.name).filter(|old| old.body.size == body.size)?;
                Some((old.body.sha256, live.intact(old)?))
            });
            let held = || self.holdings.find(&body.sha256).ok_or(ErrorKind::NotFound);
            match old {
                Some((sha256, old)) if sha256 == body.sha256 => share(&old, &to),
                Some((_, old)) => supersede(&old, &held().at(&to)?, &to),
                None => share(&held().at(&to)?, &to),
            }
            .at(&to)?;
        }
        self.shelf.publish(tree)
    }

    pub(super) fn clear_staging(&self) -> Result<(), Error> {
        self.holdings.forget_arrivals();
        self.shelf.clear_draft()?;
        self.shelf.clear_arrivals()
    }
}

/// Each comes after the one that holds it.
fn folders(tree: &Tree) -> BTreeSet<Name> {
    tree.files.iter().flat_map(|file| file.name.folders()).collect()
}

/// Some file systems have no hard links, and all have a limit to them.
fn share(from: &Path, to: &Path) -> io::Result<()> {
    match fs::hard_link(from, to) {
        Err(error) if error.kind() != ErrorKind::AlreadyExists => {
            fs::copy(from, to)?;
            seal(to, fs::metadata(from)?.modified()?)
        }
        linked => linked,
    }
}

/// nginx makes its `ETag` of a file's size and second, so a new version of the same size has to be
/// of a later second than the `old`.
fn supersede(old: &Path, from: &Path, to: &Path) -> io::Result<()> {
    let earliest = fs::metadata(old)?.modified()? + Duration::from_secs(1);
    if fs::metadata(from)?.modified()? >= earliest {
        return share(from, to);
    }
    fs::copy(from, to)?;
    seal(to, earliest)
}
