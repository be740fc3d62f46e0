//! Which segments are merged. A merge maps all that it reads, so its size bounds the memory.

use std::collections::BTreeMap;
use std::path::PathBuf;

use tantivy::SegmentMeta;
use tantivy::merge_policy::{MergeCandidate, MergePolicy};

/// How many segments of about one size are merged into one.
const AT_ONCE: usize = 8;
/// The most bytes that one merge reads.
const LARGEST: u64 = 160 << 20;
/// Segments below this size all count as equally small.
const SMALL: u64 = 32 << 10;

#[derive(Debug)]
pub struct BoundedMerges {
    pub folder: PathBuf,
}

#[derive(Debug, Clone, Copy)]
struct Size {
    bytes: u64,
    /// True if a third of its sections have been replaced or removed.
    is_sparse: bool,
}

impl MergePolicy for BoundedMerges {
    fn compute_merge_candidates(&self, segments: &[SegmentMeta]) -> Vec<MergeCandidate> {
        // One with nothing left in it is dropped without a merge.
        let segments = Vec::from_iter(segments.iter().filter(|segment| segment.num_docs() > 0));
        let size = |segment: &SegmentMeta| {
            let files =
                super::writer::files_of(segment).map(|file| self.folder.join(file).metadata());
            Size {
                bytes: files.flatten().map(|file| file.len()).sum(),
                is_sparse: segment.num_deleted_docs() > segment.max_doc() / 3,
            }
        };
        let groups = choose(&Vec::from_iter(segments.iter().copied().map(size)));
        let ids = |group: Vec<usize>| group.into_iter().map(|at| segments[at].id()).collect();
        groups.into_iter().map(ids).map(MergeCandidate).collect()
    }
}

/// The groups to merge, by the places of their segments. A sparse one is written anew by itself.
fn choose(sizes: &[Size]) -> Vec<Vec<usize>> {
    let (mut groups, mut tiers) = (Vec::new(), BTreeMap::<u32, (Vec<usize>, u64)>::new());
    for (place, size) in sizes.iter().enumerate() {
        if size.is_sparse {
            groups.push(vec![place]);
        } else if size.bytes <= LARGEST / 3 {
            let (group, bytes) =
                tiers.entry(size.bytes.max(SMALL).ilog(AT_ONCE as u64)).or_default();
            group.push(place);
            *bytes += size.bytes;
            if group.len() == AT_ONCE || *bytes > LARGEST - LARGEST / 3 {
                groups.push(std::mem::take(group));
                *bytes = 0;
            }
        }
    }
    groups
}

#[cfg(test)]
mod tests {
    use super::*;

    fn whole(mebibytes: u64) -> Size {
        Size { bytes: mebibytes << 20, is_sparse: false }
    }

    #[test]
    fn a_small_edit_never_rewrites_a_large_segment() {
        let sizes = [vec![whole(20)], vec![whole(0); 9]].concat();
        assert_eq!(choose(&sizes), [Vec::from_iter(1..9)]);
    }

    #[test]
    fn no_merge_reads_more_than_its_bound() {
        assert_eq!(choose(&[whole(50); 7]), [[0, 1, 2], [3, 4, 5]]);
        let sparse = Size { is_sparse: true, ..whole(150) };
        assert_eq!(choose(&[whole(150), whole(150), sparse]), [[2]]);
    }
}
