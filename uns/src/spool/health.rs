//! What monitoring asks of the spool.

use std::io::{self, Write};

use jiff::Timestamp;

use super::Spool;

impl Spool {
    /// The bytes in use, including those of sets that are still arriving.
    pub fn bytes(&self) -> u64 {
        self.0.bytes.used()
    }

    /// When the oldest set was acknowledged.
    pub fn oldest(&self) -> Option<Timestamp> {
        self.oldest_sets().iter().min().map(|name| name.acknowledged_at())
    }

    /// Tests whether the spool would take a set. Nine tenths count as full: the spool is never
    /// quite full, since a set that does not fit is refused whole.
    pub fn probe(&self) -> io::Result<()> {
        if self.bytes() >= self.0.bytes.total() / 10 * 9 {
            return Err(io::Error::other("nine tenths of intake.spool_max are in use"));
        }
        if self.0.space.room().stops_intake() {
            return Err(io::ErrorKind::StorageFull.into());
        }
        // Only the kind is passed on, since the message may name the folder.
        let written =
            tempfile::tempfile_in(&self.0.folder).and_then(|mut file| file.write_all(b"probe"));
        Ok(written.map_err(|error| error.kind())?)
    }
}
