//! Shrinking: compressing bodies again, with a dictionary trained on their provider's pages.

use std::io;
use std::num::NonZeroUsize;

use lcc_catalog::{Blob, CompactionHandle, ContentHandle, DictionaryTrial};
use lcc_model::ProviderId;
use lcc_packs::{Body, DictionaryId, PackedBody};
use lcc_store::{Bodies, Store};
use lru::LruCache;
use zstd::zstd_safe::{CCtx, CDict, compress_bound, get_dict_id_from_dict, get_error_name};

use crate::Result;

/// A provider gets a dictionary at this many documents, and a new one at four times the last number.
const FEWEST_DOCUMENTS: u64 = 200;
/// About how many bodies a dictionary is trained on.
const SAMPLES: u64 = 2000;
/// The most bytes of one sample, and of all.
const SAMPLE_BYTES: u64 = 64 << 10;
const ALL_SAMPLE_BYTES: usize = 16 << 20;
const LARGEST_DICTIONARY: usize = 256 << 10;
/// The zstd level. It compresses 100 MB a second. Level 3 is three times as fast, and a quarter
/// larger.
const LEVEL: i32 = 9;
/// How many dictionaries are kept in memory. Each takes a few mebibytes.
const MOST_LOADED: NonZeroUsize = NonZeroUsize::new(16).unwrap();

/// Trains dictionaries, and copies records with them.
pub(crate) struct Shrinker {
    catalog: CompactionHandle,
    content: ContentHandle,
    bodies: Bodies,
    context: CCtx<'static>,
    loaded: LruCache<DictionaryId, Option<CDict<'static>>>,
}

impl Shrinker {
    pub fn new(store: &Store) -> Self {
        Self {
            catalog: store.catalog.compaction(),
            content: store.catalog.content(),
            bodies: store.bodies.clone(),
            context: CCtx::create(),
            loaded: LruCache::new(MOST_LOADED),
        }
    }

    /// The smaller of a record as it is and compressed again with `dictionary`.
    pub fn copy(
        &mut self,
        blob: &Blob,
        dictionary: Option<DictionaryId>,
        open: impl Fn() -> lcc_store::Result<Body>,
    ) -> Result<(PackedBody, DictionaryTrial)> {
        let (packs, stored_size) = (self.bodies.packs(), blob.location.map_or(0, |it| it.size));
        let Some(id) = dictionary else {
            return Ok((packs.repack(open()?)?, DictionaryTrial::NotTried));
        };
        let load = || self.content.dictionary(id).map(|bytes| CDict::try_create(&bytes?, LEVEL));
        if let Some(dictionary) = self.loaded.try_get_or_insert(id, load)? {
            let compress = |content: &[u8]| {
                let mut frame = Vec::with_capacity(compress_bound(content.len()));
                let done = self.context.compress_using_cdict(&mut frame, content, dictionary);
                done.map(|_| frame).map_err(|code| io::Error::other(get_error_name(code)))
            };
            let shrunk = packs.pack_with(blob.digests, &open()?.into_bytes()?[..], compress)?;
            if shrunk.stored_size() < stored_size {
                return Ok((shrunk, DictionaryTrial::Uses(id)));
            }
        }
        Ok((packs.repack(open()?)?, DictionaryTrial::NoGain))
    }

    /// Trains for each provider that has grown enough, and drops what nothing uses any more.
    pub fn train(&self, go_on: &mut dyn FnMut() -> bool) -> Result<()> {
        let due = self.catalog.due_for_training(FEWEST_DOCUMENTS)?;
        for (provider, documents) in due.into_iter().take_while(|_| go_on()) {
            let trained = dictionary_for(&self.samples(provider, documents)?);
            self.catalog.save_training(provider, documents, trained)?;
        }
        Ok(self.catalog.drop_unused_dictionaries()?)
    }

    /// The starts of bodies that compress, from all over the provider's documents.
    fn samples(&self, provider: ProviderId, documents: u64) -> Result<Vec<Vec<u8>>> {
        let (mut samples, mut bytes, mut after) = (Vec::new(), 0, 0);
        while bytes < ALL_SAMPLE_BYTES
            && let Some((position, blob)) =
                self.catalog.next_sample(provider, after, documents / SAMPLES)?
        {
            after = position;
            match self.sample(blob) {
                Ok(Some(sample)) => {
                    bytes += sample.len();
                    samples.push(sample);
                }
                // `lcc check` is there to report it.
                Err(error) if error.is_damaged_content() => {}
                Err(error) => return Err(error.into()),
                Ok(None) => {}
            }
        }
        Ok(samples)
    }

    fn sample(&self, blob: Option<Blob>) -> lcc_store::Result<Option<Vec<u8>>> {
        let body = self.bodies.open_blob(blob, &mut None)?;
        Ok(body.map(|body| body.range(0..SAMPLE_BYTES).into_bytes()).transpose()?)
    }
}

/// `None` if there is too little to learn from.
fn dictionary_for(samples: &[Vec<u8>]) -> Option<(DictionaryId, Vec<u8>)> {
    let size = LARGEST_DICTIONARY.min(samples.iter().map(Vec::len).sum::<usize>() / 32);
    let bytes = zstd::dict::from_samples(samples, size).ok()?;
    Some((get_dict_id_from_dict(&bytes)?.get(), bytes))
}
