//! Where a cache's catalog and content are, and opening them.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use crate::content::{Bucket, Content, unless_gone};
use crate::disk::At;
use crate::sql::{Address, PostgresAddress};
use crate::{Catalog, Error, Result, Store, disk};

// The names in a data folder.
pub(crate) const CATALOG: &str = "catalog.sqlite";
pub(crate) const PACKS: &str = "packs";
pub(crate) const SPOOL: &str = "spool";
pub(crate) const NODE_ID: &str = "node-id";

/// What the catalog records when it is in PostgreSQL and its packs are on one machine.
const IN_A_FOLDER: &str = "a data folder";

#[derive(Clone, Default)]
pub struct Place {
    /// For the spool, and for whatever is not elsewhere.
    pub folder: PathBuf,
    /// A `postgres://` URL.
    pub catalog: Option<String>,
    /// An `s3://` URL. The catalog remembers it.
    pub content: Option<String>,
}

/// Who opens the store, which decides how long a write waits for another process.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Opener {
    /// Gives up soon, since it has a spool to fall back on.
    Server,
    Command,
}

impl Place {
    pub(crate) fn sqlite_file(&self) -> PathBuf {
        self.folder.join(CATALOG)
    }

    /// False if opening it would make a new cache in the folder.
    pub fn may_hold_cache(&self) -> bool {
        // A folder that cannot be read is left to the opening, which says why.
        self.catalog.is_some() || self.sqlite_file().try_exists().unwrap_or(true)
    }

    pub(crate) fn address(&self) -> Result<Address> {
        Ok(match &self.catalog {
            Some(url) => Address::Postgres(Box::new(PostgresAddress::parse(url)?)),
            None => Address::Sqlite(self.sqlite_file()),
        })
    }

    /// A fresh catalog would take every pack for garbage.
    fn prepare_for_sqlite(&self) -> Result<()> {
        let (packs, file) = (self.folder.join(PACKS), self.sqlite_file());
        disk::create_folder(&packs)?;
        let has_packs = !Content::Folder(packs.into()).list()?.is_empty();
        if has_packs && !file.metadata().is_ok_and(|file| file.len() > 0) {
            return Err(Error::CatalogMissing(file));
        }
        Ok(())
    }
}

/// Whether a file of the spool holds an acknowledged set.
pub(crate) fn is_spooled_set(name: &str) -> bool {
    name.strip_suffix(".set")
        .is_some_and(|stem| stem.bytes().all(|byte| byte.is_ascii_hexdigit() || byte == b'-'))
}

pub(crate) fn spooled_sets(spool: &Path) -> Result<BTreeSet<String>> {
    let mut names = BTreeSet::new();
    for entry in unless_gone(std::fs::read_dir(spool)).at("list", spool)?.into_iter().flatten() {
        let name = entry.at("list", spool)?.file_name().into_string();
        names.extend(name.ok().filter(|name| is_spooled_set(name)));
    }
    Ok(names)
}

impl Store {
    /// Opens a cache that lies in one folder, making it if it is new.
    pub fn open(folder: &Path, opener: Opener) -> Result<Self> {
        Self::open_at(&Place { folder: folder.into(), ..Place::default() }, opener)
    }

    pub fn open_at(place: &Place, opener: Opener) -> Result<Self> {
        let store = Self::open_in_any_state(place, opener)?;
        store.catalog.check_not_moving()?;
        Ok(store)
    }

    pub(crate) fn open_in_any_state(place: &Place, opener: Opener) -> Result<Self> {
        let address = place.address()?;
        crate::backup::check_servable(&place.folder)?;
        if place.catalog.is_none() {
            place.prepare_for_sqlite()?;
        }
        if opener == Opener::Server {
            disk::create_folder(&place.folder)?;
        }
        let catalog = Catalog::open(address, opener)?;
        let (id, recorded) = catalog.identity()?;
        let bucket = place.content.clone().or(recorded.filter(|recorded| recorded != IN_A_FOLDER));
        let scratch =
            if place.folder.is_dir() { place.folder.clone() } else { std::env::temp_dir() };
        let content = match bucket {
            Some(url) => Content::Bucket(Arc::new(Bucket::new(&url, id)?), scratch),
            None if place.catalog.is_none() => Content::Folder(place.folder.join(PACKS).into()),
            // Apart from the packs of any other cache that this folder has served.
            None => Content::Folder(place.folder.join(format!("packs-{id:016x}")).into()),
        };
        Ok(Self {
            catalog,
            content,
            dictionaries: Default::default(),
            folder: place.folder.clone(),
            opened: None,
        })
    }

    /// Shows that the content can be reached, and is where the catalog has it. Call it before
    /// reading or writing any.
    pub fn connect_content(&self) -> Result<()> {
        let recorded = self.catalog.identity()?.1;
        match &self.content {
            Content::Bucket(bucket, _) => {
                bucket.probe()?;
                self.catalog.record_content(&bucket.url)
            }
            Content::Folder(_) if !self.catalog.is_shared() => Ok(()),
            Content::Folder(folder) if recorded.is_some() && !folder.is_dir() => Err(Error::ContentElsewhere(
                "another process's data folder; processes that share a catalog share their content through a bucket".into(),
            )),
            Content::Folder(folder) => disk::create_folder(folder).and_then(|()| self.catalog.record_content(IN_A_FOLDER)),
        }
    }
}
