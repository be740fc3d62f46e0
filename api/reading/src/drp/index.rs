//! A provider's DRP index, written to a scratch file. Recent ones are cached, as the bases of
//! deltas.

use std::io::{self, BufWriter, Read, Write};

use lcc_catalog::{FeedEntry, Selection, TreeRevision};
use lcc_delta::Expected;
use lcc_io::Blocking;
use lcc_io::{ScratchWriter, WeightedLru};
use lcc_model::{Change, Digests, Hasher, Md5, MediaType, ProviderId};
use lcc_net::Problem;
use lcc_store::StoreReader;
use lcc_xml_schemas::write::escaped;

use super::content_id;
use super::names::{self, Roots};
use crate::problems::cursor_expired;
use crate::{delta::DeltaInput, scratch::ScratchFile};

/// The disk space for cached indexes.
const CACHE_BYTES: u64 = 1 << 30;
/// How many indexes are cached at most. Each is an open file.
const MOST_CACHED: u64 = 256;
/// How deeply `dir` elements nest. Deeper folders share one element, since readers limit the
/// nesting.
const DEEPEST: usize = 12;

/// One provider's index, as it was written at one moment.
#[derive(Clone)]
pub struct Index {
    pub digests: Digests,
    /// The root's `id` attribute. It hashes only the entries, since no file can hold its own hash.
    id: String,
    /// The state of the provider's documents that the index shows.
    revision: TreeRevision,
    pub file: ScratchFile,
}

impl Index {
    /// True if one of the comma-separated `ids` is this index's checksum or its `id`.
    pub fn is_named_by(&self, ids: &str) -> bool {
        content_id::names(ids, self.digests.md5) || ids.split(',').any(|id| id.trim() == self.id)
    }
}

impl From<Index> for DeltaInput {
    fn from(Index { digests, file, .. }: Index) -> Self {
        Self {
            id: Expected { sha256: digests.sha256.0, size: digests.size },
            content: Box::new(file),
        }
    }
}

/// The recently written indexes of all providers.
pub struct Indexes {
    cache: WeightedLru<(ProviderId, Md5), Index>,
    /// Held while an index is written, so that only one is written at a time.
    writing: std::sync::Arc<tokio::sync::Mutex<()>>,
}

impl Default for Indexes {
    fn default() -> Self {
        Self { cache: WeightedLru::new(CACHE_BYTES), writing: Default::default() }
    }
}

impl Indexes {
    /// The provider's most recently used index that `fits`. It counts as used again.
    pub fn find(&self, provider: ProviderId, fits: impl Fn(&Index) -> bool) -> Option<Index> {
        let index = self.cache.find(|(of, _), index| *of == provider && fits(index))?;
        self.cache.get(&(provider, index.digests.md5))
    }

    /// The index as of `revision` or later.
    pub async fn current(
        &self,
        store: &StoreReader,
        provider: ProviderId,
        roots: Roots,
        revision: TreeRevision,
    ) -> Result<Index, Problem> {
        let kept = || self.find(provider, |index| index.revision == revision);
        if let Some(index) = kept() {
            return Ok(index);
        }
        let turn = self.writing.clone().lock_owned().await;
        if let Some(index) = kept() {
            return Ok(index);
        }
        let (index, _turn) =
            store.run(move |store| (write(store, provider, &roots, revision), turn)).await;
        let index = index?;
        let weight = index.digests.size.clamp(CACHE_BYTES / MOST_CACHED, CACHE_BYTES / 2);
        self.cache.put((provider, index.digests.md5), index.clone(), weight);
        Ok(index)
    }
}

/// Writes the provider's present index. It blocks.
fn write(
    store: &StoreReader,
    provider: ProviderId,
    roots: &Roots,
    revision: TreeRevision,
) -> Result<Index, Problem> {
    let scratch =
        || store.space().scratch_writer().map(BufWriter::new).map_err(Problem::unavailable);
    let mut tree = Tree { out: HashingWriter(scratch()?, Hasher::default()), open: Vec::new() };
    for (number, root) in roots.iter() {
        let mut last = None;
        while let mut leaves = store
            .documents()
            .tree_entries(provider, root, last.as_ref())
            .map_err(Problem::storage)?
            && !leaves.is_empty()
        {
            // Prefixes may overlap, so a document is listed only under the first root that holds
            // it.
            for leaf in leaves
                .iter()
                .filter(|leaf| roots.split(&leaf.url).is_some_and(|(n, _)| n == number))
            {
                let path = roots.path(&leaf.url, leaf.id, leaf.is_shadowed);
                tree.file(&path, leaf.digests, &leaf.mime).map_err(Problem::unavailable)?;
            }
            last = leaves.pop();
        }
    }
    add_unrooted(store, provider, roots, revision.last_position.unwrap_or(0), &mut tree)?;
    wrap_in_root(tree, provider, scratch()?, revision).map_err(Problem::unavailable)
}

/// Adds the documents under no prefix, such as those with an opaque id, up to the position `head`.
fn add_unrooted(
    store: &StoreReader,
    provider: ProviderId,
    roots: &Roots,
    head: u64,
    tree: &mut Tree,
) -> Result<(), Problem> {
    let selection = Selection { providers: Some(vec![provider]), ..Selection::default() };
    let mut since = None;
    loop {
        let page = store
            .feed()
            .changes_since(&selection, since, 2000)
            .map_err(Problem::storage)?
            .map_err(cursor_expired)?;
        // A document that changes meanwhile would come twice, so it is left out. The revision has
        // then moved on, and the next request gets a new index.
        for FeedEntry { id, change, .. } in
            page.entries.into_iter().filter(|item| item.position <= head)
        {
            if let Change::Put(put) = change
                && roots.split(&put.url).is_none()
            {
                let digests = Digests { sha256: put.sha256, md5: put.md5, size: put.size };
                tree.file(&names::unrooted_path(id), digests, &put.mime)
                    .map_err(Problem::unavailable)?;
            }
        }
        if !page.more || page.cursor.position() >= head {
            return Ok(());
        }
        since = Some(page.cursor);
    }
}

/// Copies the entries into `file`, inside the root element that names their hash.
fn wrap_in_root(
    mut tree: Tree,
    provider: ProviderId,
    file: BufWriter<ScratchWriter>,
    revision: TreeRevision,
) -> io::Result<Index> {
    tree.close_to(0)?;
    let HashingWriter(entries, hasher) = tree.out;
    let id = format!("urn:x-lcc-index:{}", hasher.finish().md5);
    let start = format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<index id=\"{id}\" base=\"{provider}/\">\n"
    );
    let mut whole = HashingWriter(file, Hasher::default());
    io::copy(
        &mut start.as_bytes().chain(ScratchFile::of(entries)?).chain(&b"</index>\n"[..]),
        &mut whole,
    )?;
    Ok(Index { digests: whole.1.finish(), id, revision, file: ScratchFile::of(whole.0)? })
}

/// Writes paths, which must come in order, as nested `dir` and `file` elements.
struct Tree {
    out: HashingWriter,
    /// The folders whose elements are open, outermost first.
    open: Vec<String>,
}

impl Tree {
    fn file(&mut self, path: &str, digests: Digests, mime: &MediaType) -> io::Result<()> {
        let (folders, name) = path.rsplit_once('/').unwrap_or(("", path));
        let folders: Vec<_> = folders.splitn(DEEPEST, '/').filter(|it| !it.is_empty()).collect();
        let shared =
            self.open.iter().zip(&folders).take_while(|(open, next)| open == *next).count();
        self.close_to(shared)?;
        for folder in &folders[shared..] {
            writeln!(self.out, "<dir path=\"{}\">", escaped(folder))?;
            self.open.push((*folder).into());
        }
        let (name, id, mime) = (escaped(name), content_id::of(digests.md5), escaped(mime.as_str()));
        writeln!(
            self.out,
            "<file path=\"{name}\" id=\"{id}\" size=\"{}\" mime=\"{mime}\"/>",
            digests.size
        )
    }

    fn close_to(&mut self, depth: usize) -> io::Result<()> {
        self.open.drain(depth..).try_for_each(|_| self.out.write_all(b"</dir>\n"))
    }
}

/// A file that hashes what is written to it.
struct HashingWriter(BufWriter<ScratchWriter>, Hasher);

impl Write for HashingWriter {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let length = self.0.write(bytes)?;
        self.1.update(&bytes[..length]);
        Ok(length)
    }

    fn flush(&mut self) -> io::Result<()> {
        self.0.flush()
    }
}
