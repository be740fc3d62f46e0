//! What monitoring asks of the spool.

use std::io::{self, Write};

use jiff::Timestamp;

use super::Spool;

impl Spool {
    /// The bytes in use, including those of sets that are still arriving.
    pub fn bytes(&self) -> u64 {
        self.0.state.lock().bytes
    }

    /// When the oldest set was acknowledged.
    pub fn oldest(&self) -> Option<Timestamp> {
        self.oldest_sets().iter().min().map(|name| name.acknowledged_at())
    }

    /// Tests whether the spool would take a set. Nine tenths count as full: the spool is never
    /// quite full, since a set that does not fit is refused whole.
    pub fn probe(&self) -> io::Result<()> {
        if self.bytes() >= self.0.limit / 10 * 9 {
            return Err(io::Error::other("nine tenths of intake.spool_max are in use"));
        }
        tempfile::tempfile_in(&self.0.folder)?.write_all(b"probe")
    }
}
