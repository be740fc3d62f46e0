//! Finds what two versions in memory have in common, to the byte and in linear time.

use std::io;

use crate::edits::Edits;

/// The shortest run that is worth a copy, and the length that the index hashes.
const SHORTEST: usize = 16;
/// The distance between the offsets of the old version that are indexed.
const STRIDE: usize = 4;

/// Gives `edits` the copies and inserts that turn `old` into `new`. `old` must be shorter than 4
/// GiB.
pub fn compare(old: &[u8], new: &[u8], mut edits: impl Edits) -> io::Result<()> {
    let index = Index::of(old);
    // Everything before `done` has been given to `edits`; its last copy ended at `resume`.
    let (mut done, mut resume, mut at) = (0, 0, 0);
    while let Some(window) = new[at..].first_chunk() {
        // Besides the index's offset, try two that continue the last copy. Text repeats itself, so
        // the index alone would often pick a run that soon ends.
        let runs = [index.find(window), resume + (at - done), resume].map(|from| {
            (from, common_length(old.get(from..).unwrap_or_default().iter(), new[at..].iter()))
        });
        let best = runs.into_iter().max_by_key(|(_, length)| *length);
        let Some((from, length @ SHORTEST..)) = best else {
            at += 1;
            continue;
        };
        let earlier = common_length(old[..from].iter().rev(), new[done..at].iter().rev());
        edits.insert(&new[done..at - earlier])?;
        edits.copy((from - earlier) as u64..(from + length) as u64)?;
        at += length;
        (done, resume) = (at, from + length);
    }
    edits.insert(&new[done..])?;
    edits.finish()
}

fn common_length<'a>(
    old: impl Iterator<Item = &'a u8>,
    new: impl Iterator<Item = &'a u8>,
) -> usize {
    old.zip(new).take_while(|(old, new)| old == new).count()
}

/// A hash table that gives, for [`SHORTEST`] bytes, the first offset in the old version where bytes
/// with the same hash begin.
struct Index(Vec<u32>);

impl Index {
    fn of(old: &[u8]) -> Self {
        let mut index = Self(vec![0; (old.len() / STRIDE).next_power_of_two()]);
        for offset in (0..old.len()).step_by(STRIDE).rev() {
            if let Some(window) = old[offset..].first_chunk() {
                let slot = index.slot(window);
                index.0[slot] = offset as u32;
            }
        }
        index
    }

    fn slot(&self, window: &[u8; SHORTEST]) -> usize {
        const ODD: u128 = 0x9e37_79b9_7f4a_7c15_f39c_c060_5ced_c835;
        let hash = (u128::from_le_bytes(*window).wrapping_mul(ODD) >> 96) as u64;
        ((hash * self.0.len() as u64) >> 32) as usize
    }

    /// An offset at which the old version may hold `window`. The caller must compare the bytes.
    fn find(&self, window: &[u8; SHORTEST]) -> usize {
        self.0[self.slot(window)] as usize
    }
}
