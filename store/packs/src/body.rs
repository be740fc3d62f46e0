//! Reading a body out of its pack.

use std::{io, ops::Range, sync::Arc};

use lcc_model::{Digests, Hasher};
use zstd::zstd_safe::{DDict, get_dict_id_from_frame};

use crate::record::{self, BLOCK, BLOCK_HEADER, Fault, HEADER, Header, OPENING};
use crate::{Error, Pack, RecordLocation, Result};

/// The number by which a zstd frame names the dictionary that it was compressed with.
pub type DictionaryId = u32;

/// A record up to this size is read with one call.
const SMALL: u64 = 256 << 10;
/// The same for a bucket. It covers every record of a shared pack, which compaction may move.
const SMALL_REMOTE: u64 = 3 << 20;

/// A stored body. As an iterator it gives the content in checked pieces of up to a mebibyte.
/// It stays readable whatever is removed or compacted meanwhile.
#[derive(Clone)]
pub struct Body {
    digests: Digests,
    pack: Arc<Pack>,
    location: RecordLocation,
    dictionary: Option<Arc<DDict<'static>>>,
    /// The start of the record: all of it, if it is small.
    start: Arc<Vec<u8>>,
    /// The next block, and its offset in the record.
    block: u64,
    offset: u64,
    /// The content that is still to be given.
    wanted: Range<u64>,
}

impl Body {
    /// Opens the record at `location`, which must be that of the body with these digests. If it has
    /// a [`Self::dictionary_id`], it needs [`Self::with_dictionary`] before it is read.
    pub fn open(pack: Arc<Pack>, location: RecordLocation, digests: Digests) -> Result<Self> {
        let small = if pack.is_remote() { SMALL_REMOTE } else { SMALL };
        let length = if location.size <= small { location.size as usize } else { OPENING };
        let start = pack.read_at(location.offset, length)?;
        let fault = match Header::decode(&start) {
            Ok(header) if header == (Header { digests, stored_size: location.size }) => {
                let (offset, wanted) = (HEADER as u64, 0..digests.size);
                return Ok(Self {
                    digests,
                    pack,
                    location,
                    dictionary: None,
                    start: start.into(),
                    block: 0,
                    offset,
                    wanted,
                });
            }
            Ok(_) => "another record lies in its place",
            Err(fault) => fault,
        };
        pack.check_format()?;
        Err(location.damaged(&digests, fault))
    }

    /// The dictionary that the record was compressed with, if any. All its blocks use the same.
    pub fn dictionary_id(&self) -> Option<DictionaryId> {
        get_dict_id_from_frame(self.start.get(HEADER + BLOCK_HEADER..)?).map(Into::into)
    }

    pub fn with_dictionary(self, dictionary: Arc<DDict<'static>>) -> Self {
        Self { dictionary: Some(dictionary), ..self }
    }

    pub fn digests(&self) -> Digests {
        self.digests
    }

    /// Gives only this part of the content.
    pub fn range(self, range: Range<u64>) -> Self {
        Self { wanted: range.start..range.end.min(self.digests.size), ..self }
    }

    /// The same body at the same place, without the bytes that it has read ahead.
    pub fn unbuffered(&self) -> Self {
        Self { start: Arc::default(), ..self.clone() }
    }

    /// The bytes that it has read ahead.
    pub fn buffered(&self) -> usize {
        self.start.len()
    }

    /// Whether everything has been given.
    pub fn is_done(&self) -> bool {
        self.wanted.is_empty()
    }

    /// Reads all that is left into memory.
    pub fn into_bytes(mut self) -> Result<Vec<u8>> {
        let mut all = self.next().transpose()?.unwrap_or_default();
        for piece in self {
            all.extend(piece?);
        }
        Ok(all)
    }

    /// Reads it through [`io::Read`]. An [`Error`] then comes wrapped in an I/O error.
    pub fn into_reader(self) -> impl io::Read + Send {
        Reader { body: self, piece: io::Cursor::default() }
    }

    pub fn write_to(self, out: &mut impl io::Write) -> io::Result<()> {
        self.into_iter().try_for_each(|piece| out.write_all(&piece.map_err(io::Error::other)?))
    }

    /// Reads it all, and compares its hashes with the catalog's.
    pub fn verify(mut self) -> Result<()> {
        let mut hasher = Hasher::default();
        for piece in &mut self {
            hasher.update(&piece?);
        }
        if hasher.finish() == self.digests {
            Ok(())
        } else {
            Err(self.damaged("its hash is wrong"))
        }
    }

    /// Appends the next block to `record` as it is, if its checksum is right.
    pub(crate) fn copy_block(&mut self, record: &mut Vec<u8>) -> Result<()> {
        let size = self.block_size()?;
        let block = self.read(size)?;
        record::frame(&block, &self.digests.sha256, self.block)
            .map_err(|fault| self.damaged(fault))?;
        record.extend_from_slice(&block);
        self.pass_block(size);
        Ok(())
    }

    fn block_size(&self) -> Result<usize> {
        record::block_size(&self.read(BLOCK_HEADER)?).map_err(|fault| self.damaged(fault))
    }

    fn pass_block(&mut self, size: usize) {
        self.block += 1;
        self.offset += size as u64;
    }

    fn damaged(&self, fault: Fault) -> Error {
        self.location.damaged(&self.digests, fault)
    }

    fn read(&self, length: usize) -> Result<std::borrow::Cow<'_, [u8]>> {
        let at = self.offset as usize;
        match self.start.get(at..at + length) {
            Some(bytes) => Ok(bytes.into()),
            None => self.pack.read_at(self.location.offset + self.offset, length).map(Into::into),
        }
    }

    /// Decompresses the next block that holds wanted content, passing over those before it.
    fn piece(&mut self) -> Result<Vec<u8>> {
        loop {
            let size = self.block_size()?;
            let first = self.block * BLOCK as u64;
            let end = (first + BLOCK as u64).min(self.digests.size);
            let content =
                (self.wanted.start < end).then(|| self.content(size, (end - first) as usize));
            self.pass_block(size);
            if let Some(mut content) = content.transpose()? {
                content.truncate((self.wanted.end - first).min(BLOCK as u64) as usize);
                content.drain(..(self.wanted.start - first) as usize);
                self.wanted.start = end;
                return Ok(content);
            }
        }
    }

    fn content(&self, block_size: usize, content_size: usize) -> Result<Vec<u8>> {
        (record::frame(&self.read(block_size)?, &self.digests.sha256, self.block))
            .and_then(|frame| record::decompress(frame, content_size, self.dictionary.as_deref()))
            .map_err(|fault| self.damaged(fault))
    }
}

impl Iterator for Body {
    type Item = Result<Vec<u8>>;

    fn next(&mut self) -> Option<Self::Item> {
        if self.is_done() {
            return None;
        }
        let piece = self.piece();
        if piece.is_err() {
            self.wanted = 0..0;
        }
        Some(piece)
    }
}

/// A [`Body`] as an [`io::Read`], with the rest of the piece that was decompressed last.
struct Reader {
    body: Body,
    piece: io::Cursor<Vec<u8>>,
}

impl io::Read for Reader {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if self.piece.position() == self.piece.get_ref().len() as u64 {
            let next = self.body.next().transpose().map_err(io::Error::other)?;
            self.piece = io::Cursor::new(next.unwrap_or_default());
        }
        self.piece.read(buffer)
    }
}
