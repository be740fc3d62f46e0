//! What ends a provider's turn early.

/// A fault that says nothing final about a document, which is therefore tried again.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("a document needs more time than the quick worker gives it")]
    NeedsTime,
    #[error(transparent)]
    Extractor(#[from] std::io::Error),
    #[error(transparent)]
    Store(#[from] lcc_store::Error),
    #[error(transparent)]
    Catalog(#[from] lcc_catalog::Error),
    #[error(transparent)]
    Packs(#[from] lcc_packs::Error),
    #[error("the disk is full")]
    DiskFull,
}
