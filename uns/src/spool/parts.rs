//! Reading a spooled set in the parts in which it is absorbed.

use lcc_catalog::ReplayProgress;
use lcc_qm::SpooledPart;

use super::format::{Fault, SetFile};

/// A long part ends once it has so many notices, or has taken so many bytes of the file.
const LONG_PART: usize = 8000;
const LONG_PART_BYTES: u64 = 4 << 20;

/// What is left of a set, as far as the queue has room for it.
///
/// As an iterator it gives long parts, and ends before a frame that cannot be read.
/// [`Self::read_frame`] reports that frame.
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

    /// Makes a long part of `part`, which was read last.
    pub fn lengthen(&mut self, mut part: SpooledPart) -> SpooledPart {
        while part.notices.len() < LONG_PART
            && self.at.offset - part.reached.offset < LONG_PART_BYTES
            && let Some(next) = self.next_frame()
        {
            part.notices.extend(next.notices);
        }
        SpooledPart { reached: self.at, ..part }
    }

    fn next_frame(&mut self) -> Option<SpooledPart> {
        if self.at.absorbed < self.end { self.read_frame().ok() } else { None }
    }

    /// What is to be absorbed of the next frame. There must be one.
    pub fn read_frame(&mut self) -> Result<SpooledPart, Fault> {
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
        self.next_frame().map(|part| self.lengthen(part))
    }
}
