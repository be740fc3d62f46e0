//! Describes a version by the lengths and hashes of its segments, so that a delta can be made
//! without that version's bytes.
//!
//! The content decides where a segment ends (FastCDC, 2020), so an edit changes only the segments
//! that it touches.

use std::io::{self, Read, Write};
use std::{collections::HashMap, ops::Range};

use fastcdc::v2020::StreamCDC;
use sha2::Digest;

use crate::{edits::Edits, gdiff};

const MAGIC: &[u8; 7] = b"LCCSIG\x01";
/// The length of one segment's entry in an encoded list.
const ENTRY: usize = 4 + size_of::<Hash>();
/// The smallest `scale`.
const FINEST: u32 = 10;
/// The largest `scale`.
const COARSEST: u32 = 20;
/// The least length of any segment but a version's last. A shorter one is not worth a copy.
pub const SHORTEST_SEGMENT: usize = (1 << FINEST) / 4;

/// The first half of a segment's SHA-256.
type Hash = [u8; 16];

/// The signature list of one version: the length and hash of each of its segments, in order.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Signatures {
    /// The base-2 logarithm of the average segment's size.
    scale: u32,
    segments: Vec<(u32, Hash)>,
}

impl Signatures {
    /// The longest encoded list that is accepted. The list of a version of 500 GB is shorter.
    pub const MAX_ENCODED: usize = 10 << 20;

    /// Describes a version for sending to the cache. The segments' size is chosen so that the list
    /// is about as long as the segments that one edit costs.
    pub fn of(version: impl Read, size: u64) -> io::Result<Self> {
        Self::cut(version, size.saturating_mul(ENTRY as u64).isqrt())
    }

    /// Describes a version for use on this machine. The segments are small, since only memory
    /// limits their number.
    pub(crate) fn fine(version: impl Read, size: u64) -> io::Result<Self> {
        Self::cut(version, size >> 16)
    }

    /// Cuts a version into segments of about `average` bytes.
    fn cut(version: impl Read, average: u64) -> io::Result<Self> {
        let scale = average.max(1).ilog2().clamp(FINEST, COARSEST);
        let segments = segments(version, scale)
            .map(|segment| segment.map(|bytes| (bytes.len() as u32, hash(&bytes))));
        Ok(Self { scale, segments: segments.collect::<io::Result<_>>()? })
    }

    pub fn encode(&self) -> Vec<u8> {
        let mut list = [MAGIC.as_slice(), &[self.scale as u8]].concat();
        for (length, hash) in &self.segments {
            list.extend(length.to_be_bytes());
            list.extend(hash);
        }
        list
    }

    pub fn decode(list: &[u8]) -> Result<Self, &'static str> {
        let Some([scale, entries @ ..]) = list.strip_prefix(MAGIC) else {
            return Err("it does not begin with LCCSIG and the version 1");
        };
        let (scale, (entries, rest)) = (u32::from(*scale), entries.as_chunks::<ENTRY>());
        if !(FINEST..=COARSEST).contains(&scale) {
            return Err("its scale is not from 10 to 20");
        }
        if !rest.is_empty() {
            return Err("it ends inside an entry");
        }
        let entry =
            |&[a, b, c, d, hash @ ..]: &[u8; ENTRY]| (u32::from_be_bytes([a, b, c, d]), hash);
        Ok(Self { scale, segments: entries.iter().map(entry).collect() })
    }

    /// Writes the GDIFF that turns the described version into `new`.
    pub fn gdiff(&self, new: impl Read, out: impl Write) -> io::Result<()> {
        self.compare(new, gdiff::Writer::new(out)?)
    }

    /// Gives `edits` a copy for each run of segments that `new` shares with the described version,
    /// and an insert for each other segment.
    pub(crate) fn compare(&self, new: impl Read, mut edits: impl Edits) -> io::Result<()> {
        let (mut offsets, mut offset) = (HashMap::with_capacity(self.segments.len()), 0);
        for (number, segment) in self.segments.iter().enumerate() {
            offsets.entry(segment).or_insert((number, offset));
            offset += u64::from(segment.0);
        }
        // The copy that is still growing, and the old segment that would extend it.
        let mut run: Option<(Range<u64>, usize)> = None;
        for bytes in segments(new, self.scale) {
            let bytes = bytes?;
            let (segment, length) = ((bytes.len() as u32, hash(&bytes)), bytes.len() as u64);
            if let Some((copy, next)) = &mut run
                && self.segments.get(*next) == Some(&segment)
            {
                (copy.end, *next) = (copy.end + length, *next + 1);
                continue;
            }
            if let Some((copy, _)) = run.take() {
                edits.copy(copy)?;
            }
            match offsets.get(&segment).filter(|_| bytes.len() >= SHORTEST_SEGMENT) {
                Some(&(number, offset)) => run = Some((offset..offset + length, number + 1)),
                None => edits.insert(&bytes)?,
            }
        }
        if let Some((copy, _)) = run {
            edits.copy(copy)?;
        }
        edits.finish()
    }
}

fn segments(version: impl Read, scale: u32) -> impl Iterator<Item = io::Result<Vec<u8>>> {
    let average = 1 << scale;
    // Buffered, because the chunker reads only a segment at a time.
    let version = io::BufReader::with_capacity(256 << 10, version);
    StreamCDC::new(version, average / 4, average, average * 4).map(|segment| Ok(segment?.data))
}

fn hash(segment: &[u8]) -> Hash {
    let digest = sha2::Sha256::digest(segment);
    std::array::from_fn(|at| digest[at])
}
