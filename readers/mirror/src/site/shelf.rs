//! The mirror's folder.
//!
//! ```text
//! current -> releases/7-3fa2c1d9
//! releases/ID/           appears by a rename, once it and its manifest are synced
//! .lcc/manifests/ID      its documents
//! .lcc/history.json
//! .lcc/arrivals/SHA256   downloads, which outlast a crash
//! .lcc/draft/            the tree being built
//! ```

use std::collections::BTreeSet;
use std::fs::{self, File};
use std::io::{self, BufWriter, ErrorKind, Write};
use std::path::{Path, PathBuf};
use std::{os::unix::fs::symlink, sync::Arc};

use jiff::Timestamp;
use lcc_model::{DocumentUrl, MediaType, Prefix, ReleaseBody, ReleaseId, Sha256, WebUrl};
use serde::de::{DeserializeOwned, IgnoredAny};
use serde::{Deserialize, Serialize};

use super::tree::Tree;
use crate::Error;
use crate::disk::{At, empty, if_present, private_folder, remove_folder, sync_folder};
use crate::folder::Folder;

const FORMAT: u64 = 1;
const RELEASES: &str = "releases";

pub struct Shelf {
    pub folder: Folder,
    /// `.lcc` in the folder.
    pub private: PathBuf,
    _lock: File,
}

#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct History {
    /// The last release whose install was finished.
    pub settled: Option<ReleaseId>,
    /// The releases that were live, and until when. The latest first.
    pub retired: Vec<(ReleaseId, Timestamp)>,
    /// Pages whose purge notices are yet to be sent.
    pub purges: BTreeSet<WebUrl>,
}

impl History {
    /// A live release whose install was interrupted is installed again, so that its hooks run.
    pub fn installed(&self, live: Option<&Tree>) -> Option<ReleaseId> {
        self.settled.filter(|settled| live.is_some_and(|live| live.id == *settled))
    }
}

type Manifest = (Prefix, Vec<(DocumentUrl, MediaType, ReleaseBody)>);

impl Shelf {
    pub fn open(path: &Path) -> Result<Self, Error> {
        let folder = Folder::open(path)?;
        let (private, lock) = folder.claim()?;
        let shelf = Self { folder, private, _lock: lock };
        for folder in [shelf.releases(), shelf.manifests(), shelf.arrivals()] {
            private_folder(&folder)?;
        }
        Ok(shelf)
    }

    fn link(&self) -> PathBuf {
        self.folder.path.join("current")
    }

    fn releases(&self) -> PathBuf {
        self.folder.path.join(RELEASES)
    }

    fn manifests(&self) -> PathBuf {
        self.private.join("manifests")
    }

    fn manifest(&self, id: ReleaseId) -> PathBuf {
        self.manifests().join(id.to_string())
    }

    fn arrivals(&self) -> PathBuf {
        self.private.join("arrivals")
    }

    pub fn arrival(&self, sha256: &Sha256) -> PathBuf {
        self.arrivals().join(sha256.to_string())
    }

    pub fn draft(&self) -> PathBuf {
        self.private.join("draft")
    }

    pub fn root(&self, id: ReleaseId) -> PathBuf {
        self.releases().join(id.to_string())
    }

    pub fn current(&self) -> Result<Option<ReleaseId>, Error> {
        match fs::read_link(self.link()) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(None),
            Err(error) if error.kind() == ErrorKind::InvalidInput => {
                Err(io::Error::other("it is not a symbolic link; move it away")).at(self.link())
            }
            target => Ok(id_of(&target.at(self.link())?)),
        }
    }

    /// Points `current` at a release, in one step.
    pub fn swap(&self, to: Option<ReleaseId>) -> Result<(), Error> {
        let (link, next) = (self.link(), self.private.join("next"));
        match to {
            Some(id) => {
                if_present(fs::remove_file(&next)).at(&next)?;
                symlink(Path::new(RELEASES).join(id.to_string()), &next).at(&next)?;
                fs::rename(next, &link).at(link)?;
            }
            None => if_present(fs::remove_file(&link)).at(link)?,
        }
        sync_folder(&self.folder.path)
    }

    /// The releases of which anything is on disk.
    pub fn stocked(&self) -> Result<BTreeSet<ReleaseId>, Error> {
        let mut ids = BTreeSet::new();
        for folder in [self.releases(), self.manifests()] {
            for entry in fs::read_dir(&folder).at(&folder)? {
                ids.extend(id_of(&entry.at(&folder)?.path()));
            }
        }
        Ok(ids)
    }

    /// The releases that have both their folder and their manifest.
    pub fn load_trees(&self) -> Result<Vec<Arc<Tree>>, Error> {
        let mut trees: Vec<Arc<Tree>> = Vec::new();
        for id in self.stocked()?.into_iter().filter(|id| self.root(*id).is_dir()) {
            if let Some((prefix, files)) = load::<Manifest>(&self.manifest(id))? {
                let listing = files.into_iter().map(|(url, mime, body)| ((url, mime), body));
                let like = trees.last().map(Arc::as_ref);
                trees.push(Tree::new(id, prefix, self.root(id), listing.collect(), like).into());
            }
        }
        Ok(trees)
    }

    /// Makes the draft a release, in place of any damaged copy.
    pub fn publish(&self, tree: &Tree) -> Result<(), Error> {
        let files: Vec<_> = tree.files.iter().map(|it| (&it.url, &it.mime, &it.body)).collect();
        self.save(&self.manifest(tree.id), &(&tree.prefix, files))?;
        self.folder.sync()?;
        remove_folder(&tree.root)?;
        fs::rename(self.draft(), &tree.root).at(&tree.root)?;
        sync_folder(&self.releases())
    }

    pub fn discard(&self, id: ReleaseId) -> Result<(), Error> {
        if_present(fs::remove_file(self.manifest(id))).at(self.manifest(id))?;
        remove_folder(&self.root(id))
    }

    pub fn clear_draft(&self) -> Result<(), Error> {
        remove_folder(&self.draft())
    }

    pub fn clear_arrivals(&self) -> Result<(), Error> {
        empty(&self.arrivals())
    }

    pub fn history(&self) -> Result<History, Error> {
        load(&self.private.join("history.json")).map(Option::unwrap_or_default)
    }

    pub fn save_history(&self, history: &History) -> Result<(), Error> {
        self.save(&self.private.join("history.json"), history)
            .and_then(|()| sync_folder(&self.private))
    }

    fn save(&self, path: &Path, value: &impl Serialize) -> Result<(), Error> {
        let unfinished = self.private.join("unfinished");
        let write = || {
            let mut file = BufWriter::new(File::create(&unfinished)?);
            serde_json::to_writer(&mut file, &(FORMAT, value))?;
            file.flush()?;
            file.get_ref().sync_data()?;
            fs::rename(&unfinished, path)
        };
        write().at(path)
    }
}

/// A damaged file counts as missing: what it held can be had from the cache again.
fn load<T: DeserializeOwned>(path: &Path) -> Result<Option<T>, Error> {
    let bytes = match fs::read(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
        bytes => bytes.at(path)?,
    };
    if let Ok((found, IgnoredAny)) = serde_json::from_slice(&bytes)
        && found > FORMAT
    {
        return Err(Error::Format { found, known: FORMAT });
    }
    let value = serde_json::from_slice(&bytes).map(|(IgnoredAny, value)| value);
    Ok(value.inspect_err(|error| tracing::warn!("ignoring {path:?}: {error}")).ok())
}

fn id_of(path: &Path) -> Option<ReleaseId> {
    path.file_name()?.to_str()?.parse().ok()
}
