//! Where a cache's catalog and content are.

use std::path::{Path, PathBuf};

use lcc_catalog::{Address, PostgresAddress, SubCache};
use lcc_io::files;
use lcc_packs::Packs;

use crate::folder::{CATALOG, PACKS};
use crate::{Error, Result};

/// The places of one cache's data.
#[derive(Clone, Default)]
pub struct StoreLocation {
    /// The data folder. It has the spool, and whatever is not elsewhere.
    pub folder: PathBuf,
    /// A `postgres://` URL, if the catalog is not in the folder.
    pub catalog: Option<String>,
    /// An `s3://` URL, if the packs are not in the folder. The catalog remembers it.
    pub content: Option<String>,
}

impl From<&SubCache> for StoreLocation {
    fn from(sub: &SubCache) -> Self {
        Self { folder: sub.folder.clone(), catalog: sub.catalog.clone(), content: None }
    }
}

impl StoreLocation {
    /// A cache that lies wholly in one folder.
    pub fn in_folder(folder: &Path) -> Self {
        Self { folder: folder.into(), ..Self::default() }
    }

    pub fn sqlite_file(&self) -> PathBuf {
        self.folder.join(CATALOG)
    }

    /// False if opening it would make a new cache in the folder.
    pub fn may_hold_cache(&self) -> bool {
        // A folder that cannot be read is left to the opening, which says why.
        self.catalog.is_some() || self.sqlite_file().try_exists().unwrap_or(true)
    }

    /// Like [`Self::may_hold_cache`], but it also asks a database server. It blocks.
    pub fn holds_cache(&self) -> Result<bool> {
        match self.catalog {
            Some(_) => Ok(lcc_catalog::Catalog::exists(&self.address()?)?),
            None => Ok(self.may_hold_cache()),
        }
    }

    pub fn address(&self) -> Result<Address> {
        Ok(match &self.catalog {
            Some(url) => Address::Postgres(Box::new(
                PostgresAddress::parse(url).map_err(lcc_catalog::Error::from)?,
            )),
            None => Address::Sqlite(self.sqlite_file()),
        })
    }

    /// Makes the folder of the packs. Refuses packs without a catalog, since a fresh one would take
    /// them all for garbage.
    pub(crate) fn prepare_for_sqlite(&self) -> Result<()> {
        let (packs, file) = (self.folder.join(PACKS), self.sqlite_file());
        files::create_folder(&packs)?;
        let has_packs = !Packs::Folder(packs.into()).list()?.is_empty();
        if has_packs && !file.metadata().is_ok_and(|file| file.len() > 0) {
            return Err(Error::CatalogMissing(file));
        }
        Ok(())
    }
}
