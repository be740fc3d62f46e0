//! Which of a document's earlier versions are kept. These are pure functions.

use lcc_model::VersionLimit;

/// How many earlier versions are kept whatever the limit, so that a reader who is a little behind
/// can get a delta.
const FOR_DELTAS: u64 = 3;
/// Beyond those, a larger body is kept only if all versions are.
pub(crate) const LARGEST_KEPT: u64 = 8 << 20;

/// The earlier versions of one document that are to be dropped.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct Trim {
    pub document: u64,
    /// All up to this number.
    pub through: u64,
    /// And the one with this number, if it is larger than [`LARGEST_KEPT`].
    pub if_large: u64,
}

impl Trim {
    /// What goes once a document has the version with this `number`. `None` if nothing can.
    pub fn after_new_version(document: u64, number: u64, limit: VersionLimit) -> Option<Self> {
        let kept = u64::from(limit.count()?).max(1 + FOR_DELTAS);
        let if_large = number.saturating_sub(1 + FOR_DELTAS);
        (if_large > 0).then_some(Self { document, through: number.saturating_sub(kept), if_large })
    }

    /// What goes with a document whose latest version has this `number`.
    pub fn after_removal(document: u64, number: u64) -> Option<Self> {
        (number > 1).then_some(Self { document, through: number, if_large: 0 })
    }
}

#[cfg(test)]
mod tests {
    use lcc_model::VersionLimit::{All, Last};

    use super::*;

    #[test]
    fn the_limit_counts_the_current_version_and_never_takes_the_three_before_it() {
        for (number, limit, expected) in [
            (4, Last(0), None),
            (5, Last(0), Some((1, 1))),
            (5, Last(20), Some((0, 1))),
            (20, Last(20), Some((0, 16))),
            (21, Last(20), Some((1, 17))),
            (10_000, Last(2), Some((9996, 9996))),
            (10_000, All, None),
        ] {
            let trim = Trim::after_new_version(1, number, limit);
            assert_eq!(trim.map(|it| (it.through, it.if_large)), expected, "{number} of {limit}");
        }
    }
}
