//! The zstd dictionaries that compaction trains. They lie in the catalog, and a frame names its own.

use std::{num::NonZeroUsize, sync::Arc};

use lcc_model::Sha256;
use lru::LruCache;
use parking_lot::Mutex;
use zstd::zstd_safe::DDict;

use super::{Body, Pack};
use crate::catalog::{Catalog, Location};
use crate::{Result, Store};

/// Each takes a quarter of a mebibyte.
const MOST_LOADED: NonZeroUsize = NonZeroUsize::new(64).unwrap();

pub(crate) type DictionaryId = u32;

/// Those that reading has needed lately. Clones share them.
#[derive(Clone)]
pub(crate) struct Dictionaries(Arc<Mutex<LruCache<DictionaryId, Arc<DDict<'static>>>>>);

impl Default for Dictionaries {
    fn default() -> Self {
        Self(Arc::new(Mutex::new(LruCache::new(MOST_LOADED))))
    }
}

impl Catalog {
    /// `None` if it is missing or damaged.
    pub(crate) fn dictionary(&self, id: DictionaryId) -> Result<Option<Vec<u8>>> {
        let sql = "SELECT sha256, bytes FROM dictionaries WHERE id = ?1";
        let row: Option<(Sha256, Vec<u8>)> = self.read(|db| db.optional(sql, &[&id]))?;
        Ok(row.filter(|(sha256, bytes)| Sha256::of(bytes) == *sha256).map(|(_, bytes)| bytes))
    }
}

impl Store {
    /// Opens a record together with the dictionary that it needs.
    pub(crate) fn open_record(
        &self,
        pack: Arc<Pack>,
        location: Location,
        digests: lcc_model::Digests,
    ) -> Result<Body> {
        let body = Body::open(pack, location, digests)?;
        let Some(id) = body.dictionary_id() else { return Ok(body) };
        if let Some(loaded) = self.dictionaries.0.lock().get(&id) {
            return Ok(body.with_dictionary(loaded.clone()));
        }
        match self.catalog.dictionary(id)?.and_then(|bytes| DDict::try_create(&bytes)).map(Arc::new)
        {
            Some(loaded) => {
                self.dictionaries.0.lock().put(id, loaded.clone());
                Ok(body.with_dictionary(loaded))
            }
            None => Err(body.damaged("its dictionary is missing or damaged")),
        }
    }
}
