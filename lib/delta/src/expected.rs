//! The size and hash by which a version is recognised.

use sha2::Digest;

/// The hash and size that a version must have.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Expected {
    pub sha256: [u8; 32],
    pub size: u64,
}

impl Expected {
    pub fn of(bytes: &[u8]) -> Self {
        Self { sha256: sha2::Sha256::digest(bytes).into(), size: bytes.len() as u64 }
    }
}
