//! The crate's error.

/// Why a node cannot join its peers. A download fails with the client's [`lcc_capi::Error`].
#[derive(Debug, thiserror::Error)]
#[error("cannot work with peers: {0}")]
pub struct Error(pub(crate) String);
