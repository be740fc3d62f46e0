//! The names of the spool's files.

use std::fmt;

use jiff::Timestamp;
use lcc_model::ProviderId;

/// The extension of the file of a set that is still arriving.
pub const DRAFT_EXTENSION: &str = "part";

/// The name of a spooled set. It says whose the set is even if the file is unreadable.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Name {
    /// When the set was acknowledged, in microseconds by the catalog's clock, but
    /// always after the set before it.
    pub sequence: u64,
    pub provider: ProviderId,
    /// A random number. Other spools have sequences too, and the catalog must not take one set for
    /// another.
    pub nonce: u64,
}

impl Name {
    pub fn acknowledged_at(&self) -> Timestamp {
        Timestamp::from_microsecond(self.sequence as i64).unwrap_or(Timestamp::MAX)
    }

    /// `None` unless `file` is exactly the name of a spooled set.
    pub fn parse(file: &str) -> Option<Self> {
        let mut parts = file.strip_suffix(".set")?.splitn(3, '-');
        let name = Self {
            sequence: parts.next()?.parse().ok()?,
            provider: parts.next()?.parse().ok()?,
            nonce: u64::from_str_radix(parts.next()?, 16).ok()?,
        };
        (name.to_string() == file).then_some(name)
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:016}-{}-{:016x}.set", self.sequence, self.provider, self.nonce)
    }
}
