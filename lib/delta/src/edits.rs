//! The interface between finding what two versions share and encoding that as a delta.

use std::{io, ops::Range};

/// An encoder that is given the new version from start to end, as ranges of the old version and as
/// new bytes.
pub trait Edits {
    /// Appends this range of the old version.
    fn copy(&mut self, from: Range<u64>) -> io::Result<()>;
    /// Appends new bytes, of which there may be none.
    fn insert(&mut self, bytes: &[u8]) -> io::Result<()>;
    /// Writes the end of the delta.
    fn finish(self) -> io::Result<()>;
}
