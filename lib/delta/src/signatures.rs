//! A version described by the lengths and hashes of its content-defined segments.
//!
//! Segments end where the content says (FastCDC, 2020), so an edit changes only those it touches.

use std::io::{self, Read, Write};
use std::{collections::HashMap, ops::Range};

use fastcdc::v2020::StreamCDC;
use sha2::Digest;

use crate::{edits::Edits, gdiff};

const MAGIC: &[u8; 7] = b"LCCSIG\x01";
const ENTRY: usize = 4 + size_of::<Hash>();
/// The bounds of the average segment's size, as powers of two.
const FINEST: u32 = 10;
const COARSEST: u32 = 20;
/// No segment but a version's last is shorter, and a shorter one is not worth a copy.
pub const SHORTEST_SEGMENT: usize = (1 << FINEST) / 4;

/// The first half of a segment's SHA-256.
type Hash = [u8; 16];

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Signatures {
    /// The average segment has two to this power bytes.
    scale: u32,
    segments: Vec<(u32, Hash)>,
}

impl Signatures {
    /// The longest encoded list. That of a version of 500 GB is shorter.
    pub const MAX_ENCODED: usize = 10 << 20;

    /// For sending. The list is about as long as the segments that one edit costs.
    pub fn of(version: impl Read, size: u64) -> io::Result<Self> {
        Self::cut(version, size.saturating_mul(ENTRY as u64).isqrt())
    }

    /// For use on this machine, where only memory limits their number.
    pub(crate) fn fine(version: impl Read, size: u64) -> io::Result<Self> {
        Self::cut(version, size >> 16)
    }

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
    // The chunker reads a segment at a time.
    let version = io::BufReader::with_capacity(256 << 10, version);
    StreamCDC::new(version, average / 4, average, average * 4).map(|segment| Ok(segment?.data))
}

fn hash(segment: &[u8]) -> Hash {
    let digest = sha2::Sha256::digest(segment);
    std::array::from_fn(|at| digest[at])
}
