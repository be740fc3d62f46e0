//! Compressing bodies again, with a dictionary trained on their provider's pages.
//!
//! A dictionary is committed before any frame that uses it, and deleted after the last.

use std::{io, num::NonZeroUsize};

use lcc_model::{ProviderId, Sha256};
use lru::LruCache;
use zstd::zstd_safe::{CCtx, CDict, compress_bound, get_dict_id_from_dict, get_error_name};

use crate::catalog::{Blob, PackId, select_blobs};
use crate::content::{Body, DictionaryId};
use crate::{Error, Packed, Result, Store, Transaction};

/// A provider gets a dictionary at this many documents, and a new one at four times the last number.
const FEWEST_DOCUMENTS: u64 = 200;
const SAMPLES: u64 = 2000;
/// Of one sample, and of all.
const SAMPLE_BYTES: u64 = 64 << 10;
const ALL_SAMPLE_BYTES: usize = 16 << 20;
const LARGEST_DICTIONARY: usize = 256 << 10;
/// It compresses 100 MB a second. Level 3 is three times as fast, and a quarter larger.
const LEVEL: i32 = 9;
/// What marks a blob that was tried, and came out no smaller.
const NO_GAIN: DictionaryId = 0;
/// Each takes a few mebibytes.
const MOST_LOADED: NonZeroUsize = NonZeroUsize::new(16).unwrap();

/// Selects from the blobs `b` that are worth a try, and whose provider has a dictionary.
/// Large bodies gain little, and what did not compress at first will not now.
macro_rules! untried {
    ($columns:literal, $condition:literal) => {
        concat!(
            "SELECT ", $columns, " FROM blobs b WHERE ", $condition,
            " AND b.dictionary + 0 IS NULL AND b.size < 8388608 AND b.stored_size < b.size
              AND EXISTS (SELECT 1 FROM documents d CROSS JOIN providers p
                          WHERE d.blob = b.id AND p.id = d.provider AND p.dictionary IS NOT NULL)"
        )
    };
}

pub(super) struct Shrinker {
    store: Store,
    context: CCtx<'static>,
    loaded: LruCache<DictionaryId, Option<CDict<'static>>>,
}

/// A record that is ready to be moved, and the dictionary that has just been tried on it.
pub(super) type Copy = (Packed, Option<DictionaryId>);

impl Shrinker {
    pub fn new(store: Store) -> Self {
        Self { store, context: CCtx::create(), loaded: LruCache::new(MOST_LOADED) }
    }

    /// The stored bytes of a pack that [`Self::copy`] would try to shrink.
    pub fn untried_bytes(&self, pack: PackId) -> Result<u64> {
        let sql = untried!("CAST(COALESCE(SUM(b.stored_size), 0) AS BIGINT)", "b.pack = ?1");
        self.store.catalog.read(|db| db.one(sql, &[&pack]))
    }

    /// The smaller of a record as it is and compressed again.
    pub fn copy(&mut self, blob: &Blob, open: impl Fn() -> Result<Body>) -> Result<Copy> {
        let (store, stored_size) = (&self.store, blob.location.map_or(0, |it| it.size));
        let sql = untried!(
            "(SELECT p.dictionary FROM documents d CROSS JOIN providers p
              WHERE d.blob = b.id AND p.id = d.provider AND p.dictionary IS NOT NULL LIMIT 1)",
            "b.id = ?1"
        );
        let Some(id) = store.catalog.read(|db| db.optional(sql, &[&blob.id]))? else {
            return Ok((store.repack(open()?)?, None));
        };
        let load = || {
            Ok::<_, Error>(
                store.catalog.dictionary(id)?.and_then(|it| CDict::try_create(&it, LEVEL)),
            )
        };
        if let Some(dictionary) = self.loaded.try_get_or_insert(id, load)? {
            let compress = |content: &[u8]| {
                let mut frame = Vec::with_capacity(compress_bound(content.len()));
                let done = self.context.compress_using_cdict(&mut frame, content, dictionary);
                done.map(|_| frame).map_err(|code| io::Error::other(get_error_name(code)))
            };
            let shrunk = store.pack_with(blob.digests, &open()?.into_bytes()?[..], compress)?;
            if shrunk.stored_size() < stored_size {
                return Ok((shrunk, Some(id)));
            }
        }
        Ok((store.repack(open()?)?, Some(NO_GAIN)))
    }

    /// Trains for each provider that has grown enough, and drops what nothing uses any more.
    pub fn train(&self, go_on: &mut dyn FnMut() -> bool) -> Result<()> {
        let catalog = &self.store.catalog;
        let sql = "SELECT id, documents FROM providers
                   WHERE closed = 0 AND documents >= ?1 AND documents >= 4 * trained_at";
        let due: Vec<(ProviderId, u64)> = catalog.read(|db| db.all(sql, &[&FEWEST_DOCUMENTS]))?;
        for (provider, documents) in due.into_iter().take_while(|_| go_on()) {
            let trained = dictionary_for(&self.samples(provider, documents)?);
            catalog.write(|tx| tx.adopt_dictionary(provider, documents, trained))?;
        }
        let sql = "DELETE FROM dictionaries
                   WHERE id NOT IN (SELECT dictionary FROM providers WHERE closed = 0 AND dictionary IS NOT NULL)
                   AND NOT EXISTS (SELECT 1 FROM blobs WHERE dictionary = dictionaries.id AND dictionary > 0)";
        catalog.write(|tx| tx.db.execute(sql, &[]))
    }

    /// The starts of bodies that compress, from all over the provider's documents.
    fn samples(&self, provider: ProviderId, documents: u64) -> Result<Vec<Vec<u8>>> {
        let sql = select_blobs!(
            "WHERE b.id = (SELECT blob FROM documents WHERE position = ?1) AND b.stored_size < b.size"
        );
        let next = "SELECT position FROM documents WHERE provider = ?1 AND position > ?2
                    ORDER BY position LIMIT 1 OFFSET ?3";
        let (catalog, skipped) = (&self.store.catalog, documents / SAMPLES);
        let (mut samples, mut bytes, mut after) = (Vec::new(), 0, 0_u64);
        while bytes < ALL_SAMPLE_BYTES
            && let Some(position) =
                catalog.read(|db| db.optional(next, &[&provider, &after, &skipped]))?
        {
            after = position;
            let body =
                self.store.open_blob(catalog.read(|db| db.optional(sql, &[&position]))?, &mut None);
            match body
                .and_then(|body| body.map(|it| it.range(0..SAMPLE_BYTES).into_bytes()).transpose())
            {
                // `lcc check` is there to report it.
                Ok(None) | Err(Error::ContentDamaged { .. }) => {}
                sample => samples.extend(sample?.inspect(|sample| bytes += sample.len())),
            }
        }
        Ok(samples)
    }
}

/// `None` if there is too little to learn from.
fn dictionary_for(samples: &[Vec<u8>]) -> Option<(DictionaryId, Vec<u8>)> {
    let size = LARGEST_DICTIONARY.min(samples.iter().map(Vec::len).sum::<usize>() / 32);
    let bytes = zstd::dict::from_samples(samples, size).ok()?;
    Some((get_dict_id_from_dict(&bytes)?.get(), bytes))
}

impl Transaction<'_> {
    fn adopt_dictionary(
        &mut self,
        provider: ProviderId,
        documents: u64,
        trained: Option<(DictionaryId, Vec<u8>)>,
    ) -> Result<()> {
        self.db.execute(
            "UPDATE providers SET trained_at = ?2 WHERE id = ?1",
            &[&provider, &documents],
        )?;
        let Some((id, bytes)) = trained else { return Ok(()) };
        let sha256 = Sha256::of(&bytes);
        let sql = "INSERT INTO dictionaries VALUES (?1, ?2, ?3) ON CONFLICT DO NOTHING";
        self.db.execute(sql, &[&id, &sha256, &bytes])?;
        // An id has 31 bits, and may be that of another dictionary.
        let sql = "UPDATE providers SET dictionary = ?2
                   WHERE id = ?1 AND EXISTS (SELECT 1 FROM dictionaries WHERE id = ?2 AND sha256 = ?3)";
        self.db.execute(sql, &[&provider, &id, &sha256])
    }

    /// Whether a record for which `dictionary` was tried may be used. It may have been deleted.
    pub(super) fn has_dictionary(&self, dictionary: DictionaryId) -> Result<bool> {
        let sql = "SELECT COUNT(*) FROM dictionaries WHERE id = ?1";
        Ok(dictionary == NO_GAIN || self.db.one(sql, &[&dictionary])?)
    }

    pub(super) fn note_dictionary(&mut self, blob: &Blob, dictionary: DictionaryId) -> Result<()> {
        self.db.execute("UPDATE blobs SET dictionary = ?2 WHERE id = ?1", &[&blob.id, &dictionary])
    }
}
