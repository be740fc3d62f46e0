//! The refusals that concern releases.

use lcc_model::MirrorName;

/// Why a request about releases cannot be met.
#[derive(Debug, thiserror::Error)]
pub enum ReleaseError {
    #[error("there is no release {0}, or it is no longer kept; `lcc release list` shows them")]
    Unknown(u64),
    #[error("release {0} is no longer kept, or is not an earlier one; ask for the whole list")]
    NoBase(u64),
    #[error("no release that was installed before the present one is kept; name one with --to")]
    NothingEarlier,
    #[error(
        "the provider has no documents, so this release would empty its mirrors; give --force if that is meant"
    )]
    Empty,
    #[error("there is no mirror named {:?}; `lcc release list` shows them", .0.as_str())]
    NoMirror(MirrorName),
    #[error("a provider can have {0} mirrors; drop one with `lcc release forget`")]
    TooManyMirrors(usize),
    #[error("a provider can have {0} releases scheduled; drop them with `lcc release cancel`")]
    TooManyOrders(usize),
    #[error(
        "the provider is moving to another sub-cache; try again when `lcc front move` has ended"
    )]
    Moving,
}
