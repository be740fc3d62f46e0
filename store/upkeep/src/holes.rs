//! Room for compaction on a disk that cannot hold a pack and its copy at once. The parts of the pack
//! that are free, or have been copied, are given back before the rest is.

use lcc_packs::{PACK_HEADER, PackLock};
use lcc_store::Store;

use crate::Result;

/// How many blobs one query gives.
const PAGE: usize = 1000;
/// A shorter gap frees no block of the disk.
const LEAST_GAP: u64 = 4096;

/// The bytes that may be copied out of `pack` now, after making room if that is short.
pub fn make_room(store: &Store, pack: &PackLock, size: u64) -> Result<u64> {
    if store.bodies.packs().is_bucket() {
        return Ok(u64::MAX);
    }
    let mut room = store.space.room();
    // A download of a body that has moved is cut short by this, so it waits until it is needed.
    if room.free < room.reserve / 4 * 3 {
        punch_gaps(store, pack, size)?;
        room = store.space.room();
    }
    // The catalog's log needs some too.
    Ok(room.free.saturating_sub(room.reserve / 8))
}

/// Frees the ranges of a pack in which no blob lies, unless a backup may still read them.
pub fn punch_gaps(store: &Store, pack: &PackLock, size: u64) -> Result<()> {
    let (catalog, mut gaps, mut end) = (store.catalog.compaction(), Vec::new(), PACK_HEADER);
    loop {
        let blobs = catalog.blobs_in(pack.id, end, PAGE)?;
        for location in blobs.iter().filter_map(|blob| blob.location) {
            gaps.push(end..location.offset);
            end = location.offset + location.size;
        }
        if blobs.len() < PAGE {
            break;
        }
    }
    gaps.push(end..size);
    // A backup that begins after this question finds no blob in the gaps either.
    if catalog.are_packs_held()? {
        return Ok(());
    }
    let mut wide = gaps.into_iter().filter(|gap| gap.start + LEAST_GAP <= gap.end);
    if let Err(error) = wide.try_for_each(|gap| pack.punch_hole(gap)) {
        tracing::debug!(%error, "a pack keeps its space until all of it has been copied");
    }
    Ok(())
}
