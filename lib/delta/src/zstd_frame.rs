//! Writes edits as a zstd frame (RFC 8878) whose dictionary is the old version.
//!
//! The zstd library needs both versions in memory to make such a frame. This writer needs neither:
//! an insert is a raw block, and a copy is a block of one sequence, which takes no entropy coding.

use std::io::{self, Write};
use std::ops::Range;

use crate::{edits::Edits, signatures::SHORTEST_SEGMENT};

const MAGIC: [u8; 4] = [0x28, 0xb5, 0x2f, 0xfd];
/// The frame's descriptor. It says that the size follows in eight bytes, and is the window too.
const SINGLE_SEGMENT: u8 = 0b1110_0000;
const LARGEST_BLOCK: u64 = 128 << 10;
/// The bits of a block's header for a raw block. The next two mark a compressed and a last block.
const RAW: u32 = 0;
const COMPRESSED: u32 = 2 << 1;
const LAST: u32 = 1;
/// The start of a compressed block that has no literals and one sequence, whose three codes are
/// each given as they are.
const ONE_SEQUENCE: [u8; 3] = [0, 1, 0b0101_0100];

/// Encodes [`Edits`] as a zstd frame.
pub struct Writer<W> {
    out: W,
    /// The offset of the next byte, counted from the start of the old version, which the new one
    /// follows.
    position: u64,
}

impl<W: Write> Writer<W> {
    pub fn new(mut out: W, base_size: u64, size: u64) -> io::Result<Self> {
        out.write_all(&[&MAGIC[..], &[SINGLE_SEGMENT], &size.to_le_bytes()].concat())?;
        Ok(Self { out, position: base_size })
    }

    fn block(&mut self, kind: u32, content: &[u8]) -> io::Result<()> {
        self.out.write_all(&((content.len() as u32) << 3 | kind).to_le_bytes()[..3])?;
        self.out.write_all(content)
    }

    /// Writes a block that copies `length` bytes from `offset` in the old version. `length` must be
    /// at least 131, from where each length code stands for a power of two.
    fn sequence(&mut self, offset: u64, length: u64) -> io::Result<()> {
        let (offset_value, length_value) = (self.position - offset + 3, length - 3);
        let (offset_bits, length_bits) = (offset_value.ilog2(), length_value.ilog2());
        let codes = [0, offset_bits as u8, 36 + length_bits as u8];
        // The offset's leading 1 doubles as the mark that ends the bit stream.
        let bits = offset_value << length_bits | (length_value - (1 << length_bits));
        let bits = &bits.to_le_bytes()[..bits.ilog2() as usize / 8 + 1];
        self.position += length;
        self.block(COMPRESSED, &[&ONE_SEQUENCE[..], &codes, bits].concat())
    }
}

impl<W: Write> Edits for Writer<W> {
    fn copy(&mut self, mut from: Range<u64>) -> io::Result<()> {
        while from.end - from.start > LARGEST_BLOCK {
            let length = LARGEST_BLOCK.min(from.end - from.start - SHORTEST_SEGMENT as u64);
            self.sequence(from.start, length)?;
            from.start += length;
        }
        self.sequence(from.start, from.end - from.start)
    }

    fn insert(&mut self, bytes: &[u8]) -> io::Result<()> {
        self.position += bytes.len() as u64;
        bytes.chunks(LARGEST_BLOCK as usize).try_for_each(|bytes| self.block(RAW, bytes))
    }

    fn finish(mut self) -> io::Result<()> {
        self.block(RAW | LAST, &[])
    }
}
