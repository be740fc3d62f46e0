//! Reading and writing bodies. The catalog says where a body's record is, and the packs have it.

use std::num::NonZeroUsize;
use std::sync::Arc;

use lcc_catalog::{Blob, ContentHandle, ContentHold};
use lcc_model::{Digests, ProviderId, Rendition, Sha256};
use lcc_packs::{
    Body, DictionaryId, Pack, PackedBody, Packer, Packs, RecordLocation, StagedRecords,
};
use lru::LruCache;
use parking_lot::Mutex;
use zstd::zstd_safe::DDict;

use crate::{Error, Result};

/// How many dictionaries are kept in memory. Each takes a quarter of a mebibyte.
const LOADED_DICTIONARIES: NonZeroUsize = NonZeroUsize::new(64).unwrap();

/// One catalog's bodies. Clones share the dictionaries that reading has needed lately.
#[derive(Clone)]
pub struct Bodies {
    packs: Packs,
    index: ContentHandle,
    dictionaries: Arc<Mutex<LruCache<DictionaryId, Arc<DDict<'static>>>>>,
}

/// Stores fetched bodies, each only once.
pub struct BodyWriter {
    packer: Packer,
    index: ContentHandle,
}

/// The content as of one feed position. None of it is deleted while this lasts.
pub struct HeldContent {
    bodies: Bodies,
    hold: ContentHold,
    last_pack: Option<Arc<Pack>>,
}

impl Bodies {
    pub(crate) fn new(packs: Packs, index: ContentHandle) -> Self {
        Self {
            packs,
            index,
            dictionaries: Arc::new(Mutex::new(LruCache::new(LOADED_DICTIONARIES))),
        }
    }

    pub fn packs(&self) -> &Packs {
        &self.packs
    }

    pub fn writer(&self) -> BodyWriter {
        BodyWriter { packer: Packer::new(self.packs.clone()), index: self.index.clone() }
    }

    /// True if these bytes are in a pack already, so that compressing them would be wasted.
    pub fn contains(&self, sha256: &Sha256) -> Result<bool> {
        Ok(self.index.blob(sha256)?.is_some_and(|blob| blob.location.is_some()))
    }

    /// Opens content that a document, a kept version or a release holds. With `among`, only what
    /// those providers hold counts.
    pub fn open(&self, sha256: &Sha256, among: Option<&[ProviderId]>) -> Result<Option<Body>> {
        self.open_blob(self.index.held_blob(sha256, among)?, &mut None)
    }

    /// Opens a blob, following it if compaction moves it meanwhile. `last_pack` saves a reader of
    /// many bodies from opening a pack for each.
    pub fn open_blob(
        &self,
        mut blob: Option<Blob>,
        last_pack: &mut Option<Arc<Pack>>,
    ) -> Result<Option<Body>> {
        while let Some(Blob { digests, location: Some(location), .. }) = blob {
            if last_pack.as_ref().is_none_or(|pack| pack.id != location.pack) {
                *last_pack = self.packs.read(location.pack)?;
            }
            match last_pack.clone().map(|pack| self.open_record(pack, location, digests)) {
                None | Some(Err(Error::Packs(lcc_packs::Error::PackGone(_)))) => {}
                opened => return opened.transpose(),
            }
            blob = self.index.blob(&digests.sha256)?;
            if blob.is_some_and(|blob| blob.location == Some(location)) {
                return Err(location.damaged(&digests, "the pack is missing").into());
            }
        }
        Ok(None)
    }

    /// Opens a record together with the dictionary that it needs.
    pub fn open_record(
        &self,
        pack: Arc<Pack>,
        location: RecordLocation,
        digests: Digests,
    ) -> Result<Body> {
        let body = Body::open(pack, location, digests)?;
        let Some(id) = body.dictionary_id() else { return Ok(body) };
        if let Some(loaded) = self.dictionaries.lock().get(&id) {
            return Ok(body.with_dictionary(loaded.clone()));
        }
        let loaded = self.index.dictionary(id)?.and_then(|bytes| DDict::try_create(&bytes));
        let missing = || location.damaged(&digests, "its dictionary is missing or damaged");
        let loaded = Arc::new(loaded.ok_or_else(missing)?);
        self.dictionaries.lock().put(id, loaded.clone());
        Ok(body.with_dictionary(loaded))
    }

    /// Keeps the present content from compaction.
    pub fn hold(&self) -> Result<HeldContent> {
        Ok(HeldContent { bodies: self.clone(), hold: self.index.hold()?, last_pack: None })
    }
}

impl BodyWriter {
    /// Makes durable those of `bodies` that the store lacks.
    pub fn stage<'b>(
        &mut self,
        bodies: impl IntoIterator<Item = &'b PackedBody>,
    ) -> Result<StagedRecords> {
        let bodies: Vec<_> = bodies.into_iter().collect();
        if bodies.is_empty() {
            return Ok(StagedRecords::default());
        }
        let digests: Vec<_> = bodies.iter().map(|body| body.sha256()).collect();
        let known = self.index.are_packed(&digests)?;
        // A pack of its own is recorded even if it is not needed, so that compaction frees it.
        let is_needed = |(body, known): &(&PackedBody, bool)| !known || body.has_own_pack();
        Ok(self
            .packer
            .stage(bodies.into_iter().zip(known).filter(is_needed).map(|(body, _)| body))?)
    }

    /// See [`Packer::close_if_deleted`].
    pub fn close_if_deleted(&mut self) -> Result<()> {
        Ok(self.packer.close_if_deleted()?)
    }
}

impl HeldContent {
    /// A feed's head when the hold began.
    pub fn position(&self, rendition: Rendition) -> u64 {
        self.hold.position(rendition)
    }

    /// Opens the content of a feed entry, even if it has been freed since the hold began.
    pub fn open(&mut self, blob: i64, sha256: &Sha256) -> Result<Option<Body>> {
        self.hold.renew()?;
        // After a failover, the number may be that of another body.
        let found =
            self.bodies.index.numbered_blob(blob)?.filter(|it| it.digests.sha256 == *sha256);
        let body = self.bodies.open_blob(found, &mut self.last_pack)?;
        if body.is_none() {
            self.hold.check()?;
        }
        Ok(body)
    }

    /// Keeps the hold from expiring. Call it often: it writes only now and then.
    pub fn renew(&mut self) -> Result<()> {
        Ok(self.hold.renew()?)
    }
}
