//! Sending a stored body to someone who may be slow, in memory that does not grow with their number.
//!
//! A body is decompressed a block at a time, and sent in smaller pieces. The blocks of all downloads
//! lie in one bounded cache. The slowest lose theirs first, and decompress it again.

use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, LazyLock};

use lcc_io::{WeightedLru, bounds::Memory};
use lcc_packs::{Body, Result};

use crate::READER_TURNS;

static BLOCKS: LazyLock<WeightedLru<u64, Arc<Block>>> =
    LazyLock::new(|| WeightedLru::new(Memory::Downloads.bytes()));
static LAST_KEY: AtomicU64 = AtomicU64::new(0);

/// The content of one block, and the body from there on.
struct Block {
    content: Vec<u8>,
    rest: Body,
}

/// A body on its way out.
pub struct Download {
    /// That of its block in [`BLOCKS`].
    key: u64,
    /// The body from the start of the present block, and from its end.
    from_block: Body,
    after_block: Body,
    length: usize,
    sent: usize,
}

impl Download {
    /// The most bytes in a piece. Two of them fill a connection's buffer.
    const PIECE: usize = 36 << 10;

    /// Reads the first block, so that damage there shows before anything is sent. It blocks.
    pub fn begin(body: Body) -> Result<Self> {
        let (key, start) = (LAST_KEY.fetch_add(1, Ordering::Relaxed), body.unbuffered());
        let mut download =
            Self { key, from_block: start.clone(), after_block: start, length: 0, sent: 0 };
        download.keep(read_block(body)?);
        Ok(download)
    }

    /// The next piece. After an error, it must not be called again.
    pub async fn next(&mut self) -> Option<Result<Vec<u8>>> {
        let (kept, is_sent) = (BLOCKS.get(&self.key), self.sent == self.length);
        let block = match kept {
            _ if is_sent && self.after_block.is_done() => return None,
            Some(block) if !is_sent => block,
            kept => {
                if is_sent {
                    (self.from_block, self.sent) = (self.after_block.clone(), 0);
                }
                let body = kept.map_or_else(|| self.from_block.clone(), |block| block.rest.clone());
                match READER_TURNS.run(&"downloads", move || read_block(body)).await {
                    Ok(block) => self.keep(block),
                    Err(error) => return Some(Err(error)),
                }
            }
        };
        let start = self.sent;
        self.sent = self.length.min(start + Self::PIECE);
        Some(Ok(block.content[start..self.sent].to_vec()))
    }

    fn keep(&mut self, block: Block) -> Arc<Block> {
        (self.after_block, self.length) = (block.rest.unbuffered(), block.content.len());
        let (weight, block) = (block.content.capacity() + block.rest.buffered(), Arc::new(block));
        BLOCKS.put(self.key, block.clone(), weight as u64);
        block
    }
}

fn read_block(mut body: Body) -> Result<Block> {
    Ok(Block { content: body.next().transpose()?.unwrap_or_default(), rest: body })
}

impl Drop for Download {
    fn drop(&mut self) {
        BLOCKS.remove(&self.key);
    }
}
