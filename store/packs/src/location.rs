//! The names of packs, and of the records in them.

use std::fmt;

use lcc_model::Digests;

use crate::Error;

/// A pack's random, positive number. Its `Display` form is the pack's file name.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct PackId(pub i64);

impl fmt::Display for PackId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016x}.pack", self.0)
    }
}

impl PackId {
    /// An id that no other pack has.
    pub(crate) fn random() -> Self {
        Self(rand::random_range(1..=i64::MAX))
    }

    /// `None` if `name` is not the file name of a pack.
    pub fn from_name(name: &str) -> Option<Self> {
        i64::from_str_radix(name.strip_suffix(".pack")?, 16).ok().map(Self)
    }
}

/// Where a record lies: its pack, and its offset and size in bytes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct RecordLocation {
    pub pack: PackId,
    pub offset: u64,
    pub size: u64,
}

impl RecordLocation {
    /// The error for the record here, which should hold the body with these digests.
    pub fn damaged(&self, digests: &Digests, fault: &str) -> Error {
        Error::Damaged { sha256: digests.sha256, pack: self.pack.to_string(), fault: fault.into() }
    }
}
