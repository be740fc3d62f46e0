//! Reading a spooled set in the parts in which it is absorbed.

use lcc_catalog::ReplayProgress;
use lcc_qm::SpooledPart;

use super::format::{Fault, SetFile};

/// What is left of a set, a frame at a time, as far as the queue has room for it.
///
/// As an iterator it ends before a frame that cannot be read. [`Self::read`] reports that frame.
pub struct Parts<'f> {
    file: &'f SetFile,
    at: ReplayProgress,
    /// The number of the first notice that is not to be read.
    end: u64,
}

impl<'f> Parts<'f> {
    pub fn new(file: &'f SetFile, at: ReplayProgress, room: u64) -> Self {
        Self { file, at, end: at.absorbed.saturating_add(room).min(file.count) }
    }

    /// The next part. There must be one.
    pub fn read(&mut self) -> Result<SpooledPart, Fault> {
        let mut frame = self.file.frame(self.at.offset)?;
        if !(frame.first..frame.end()).contains(&self.at.absorbed) {
            return Err(Fault::Damaged("its frames are out of order"));
        }
        let absorbed = frame.end().min(self.end);
        let offset = if absorbed == frame.end() { frame.next } else { self.at.offset };
        frame.notices.truncate((absorbed - frame.first) as usize);
        frame.notices.drain(..(self.at.absorbed - frame.first) as usize);
        self.at = ReplayProgress { offset, absorbed, ..self.at };
        Ok(SpooledPart { notices: frame.notices, reached: self.at })
    }
}

impl Iterator for Parts<'_> {
    type Item = SpooledPart;

    fn next(&mut self) -> Option<SpooledPart> {
        if self.at.absorbed < self.end { self.read().ok() } else { None }
    }
}
