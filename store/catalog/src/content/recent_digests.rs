//! The digests of the latest blobs, which are kept in memory until they *settle* in the index.
//!
//! Digests are random, so in the index each new one would cost the write of a page. Instead they
//! enter it by *slices* of neighbours, in turn: one slice whenever 256 blobs have been added. Which
//! blobs have settled thus follows from the highest id alone, and any process can read the others
//! back from the end of `blobs`. So nothing is lost with the memory.

use std::collections::BTreeSet;

use lcc_model::Sha256;
use lcc_sql::Db;
use parking_lot::Mutex;

use crate::Result;

/// A digest is filed under this many of its first bytes.
const PREFIX_BYTES: usize = 6;
const BLOBS_PER_SLICE: i64 = 256;
const SLICES: i64 = 256;
const SLICE_WIDTH: i64 = (1 << (8 * PREFIX_BYTES)) / SLICES;
/// Every blob has settled by the time that so many more have been added.
const ROUND: i64 = BLOBS_PER_SLICE * SLICES;

/// An entry of the index: a digest's prefix, and its blob.
pub(crate) type DigestEntry = (i64, i64);

/// The entries that have not settled, as of some commit.
#[derive(Default)]
pub(crate) struct RecentDigests(Mutex<Unsettled>);

#[derive(Default)]
struct Unsettled {
    epoch: i64,
    /// The highest id of a blob at that commit.
    last_blob: i64,
    entries: BTreeSet<DigestEntry>,
}

pub(crate) fn digest_prefix(sha256: &Sha256) -> i64 {
    sha256.0[..PREFIX_BYTES].iter().fold(0, |prefix, byte| prefix << 8 | i64::from(*byte))
}

/// True if this entry is due to be in the index once there is a blob with the id `last_blob`.
pub(crate) fn has_settled((prefix, blob): DigestEntry, last_blob: i64) -> bool {
    let next_turn = (blob + BLOBS_PER_SLICE - 1) / BLOBS_PER_SLICE;
    let its_turn = next_turn + (prefix / SLICE_WIDTH - next_turn).rem_euclid(SLICES);
    its_turn * BLOBS_PER_SLICE <= last_blob
}

impl RecentDigests {
    /// The blobs that may have this digest.
    pub fn candidates(&self, sha256: &Sha256) -> Vec<i64> {
        let prefix = digest_prefix(sha256);
        self.0.lock().entries.range((prefix, 0)..(prefix + 1, 0)).map(|(_, blob)| *blob).collect()
    }

    /// The entries here whose turn comes as the highest id rises to `last_blob`.
    pub fn settling_by(&self, last_blob: i64) -> Vec<DigestEntry> {
        self.0.lock().settling_by(last_blob)
    }

    /// The highest id of the blobs that it has caught up with.
    pub fn last_blob(&self) -> i64 {
        self.0.lock().last_blob
    }

    /// Reads the blobs that any process has committed, up to `last_blob`.
    pub fn catch_up(&self, db: &Db, last_blob: i64) -> Result<()> {
        let known = self.last_blob();
        if last_blob <= known {
            return Ok(());
        }
        let (sql, mut new) =
            ("SELECT id, sha256 FROM blobs WHERE id > ?1 AND id <= ?2", Vec::new());
        db.each(sql, &[&known.max(last_blob - ROUND), &last_blob], &mut |row| {
            new.push((digest_prefix(&row.get("sha256")?), row.get("id")?));
            Ok(())
        })?;
        let mut unsettled = self.0.lock();
        // Another thread may have got further meanwhile.
        if (known..last_blob).contains(&unsettled.last_blob) {
            unsettled.advance(last_blob, new);
        }
        Ok(())
    }

    /// Adds the blobs that this process has just committed, in the order of their ids, which spares
    /// reading them back.
    pub fn add_committed(&self, new: Vec<DigestEntry>) {
        let (Some(&(_, first)), Some(&(_, last))) = (new.first(), new.last()) else { return };
        let mut unsettled = self.0.lock();
        if unsettled.last_blob + 1 == first {
            unsettled.advance(last, new);
        }
    }

    /// Starts afresh in a new epoch, in which the ids of blobs may be given out a second time.
    pub fn follow_epoch(&self, epoch: i64) {
        let mut unsettled = self.0.lock();
        if unsettled.epoch != epoch {
            *unsettled = Unsettled { epoch, ..Unsettled::default() };
        }
    }

    /// Starts afresh if the database has lost commits unnoticed. Only the holder of the write lock
    /// knows that `last_blob` is the latest.
    pub fn forget_if_ahead_of(&self, last_blob: i64) {
        let mut unsettled = self.0.lock();
        if unsettled.last_blob > last_blob {
            *unsettled = Unsettled { epoch: unsettled.epoch, ..Unsettled::default() };
        }
    }
}

impl Unsettled {
    /// Moves on to a later commit, by which the blobs of `new` have been added.
    fn advance(&mut self, last_blob: i64, new: Vec<DigestEntry>) {
        for entry in self.settling_by(last_blob) {
            self.entries.remove(&entry);
        }
        self.entries.extend(new.into_iter().filter(|entry| !has_settled(*entry, last_blob)));
        self.last_blob = last_blob;
    }

    fn settling_by(&self, last_blob: i64) -> Vec<DigestEntry> {
        let turns = self.last_blob / BLOBS_PER_SLICE + 1..=last_blob / BLOBS_PER_SLICE;
        let starts = turns.take(SLICES as usize).map(|turn| turn % SLICES * SLICE_WIDTH);
        starts
            .flat_map(|start| self.entries.range((start, 0)..(start + SLICE_WIDTH, 0)))
            .copied()
            .collect()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_entry_settles_at_the_first_turn_of_its_slice() {
        for (slice, blob, settles_at) in
            [(1, 1, 256), (1, 256, 256), (1, 257, 256 + ROUND), (0, 1, ROUND), (3, 300, 768)]
        {
            let entry = (slice * SLICE_WIDTH + 7, blob);
            assert!(
                !has_settled(entry, settles_at - 1) && has_settled(entry, settles_at),
                "{entry:?}"
            );
            assert!(settles_at < blob + ROUND);
        }
    }
}
