use std::{io, ops::Range};

/// Takes the new version from start to end, as parts of the old one and bytes of its own.
pub trait Edits {
    fn copy(&mut self, from: Range<u64>) -> io::Result<()>;
    /// `bytes` may be empty.
    fn insert(&mut self, bytes: &[u8]) -> io::Result<()>;
    fn finish(self) -> io::Result<()>;
}
