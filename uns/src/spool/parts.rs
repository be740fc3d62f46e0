//! Reading a spooled set in the parts in which it is absorbed.

use lcc_catalog::ReplayProgress;
use lcc_qm::SpooledPart;

use super::format::{Fault, SetFile};

/// A long part ends once it has so many notices, or has taken so many bytes of the file.
const LONG_PART: usize = 8000;
const LONG_PART_BYTES: u64 = 4 << 20;

/// A short part goes on to the next frame while it has fewer notices than this. Frames are that
/// small when memory was short as their set arrived.
const SHORT_PART: usize = 500;
const SHORT_PART_BYTES: u64 = 128 << 10;

/// What is left of a set, as far as the queue has room for it.
///
/// As an iterator it gives long parts, and ends before a frame that cannot be read.
/// [`Self::read_part`] reports that frame.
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

    /// The next part, which is a short one. There must be one.
    pub fn read_part(&mut self) -> Result<SpooledPart, Fault> {
        self.read_frame().map(|first| self.extend(first, SHORT_PART, SHORT_PART_BYTES))
    }

    /// Makes a long part of `part`, which was read last.
    pub fn lengthen(&mut self, part: SpooledPart) -> SpooledPart {
        self.extend(part, LONG_PART, LONG_PART_BYTES)
    }

    fn extend(&mut self, mut part: SpooledPart, notices: usize, bytes: u64) -> SpooledPart {
        while part.notices.len() < notices
            && self.at.offset - part.reached.offset < bytes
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
    fn read_frame(&mut self) -> Result<SpooledPart, Fault> {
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

#[cfg(test)]
mod tests {
    use lcc_catalog::SetNumber;
    use lcc_model::{Action, DocumentUrl, Notice, SetKind};

    use super::*;
    use crate::spool::format::{HEADER, frame, header};

    const START: u64 = HEADER as u64;

    /// A set of ten frames of 1,000 notices, whose URLs are their numbers, less `cut` bytes.
    fn spooled(cut: usize) -> SetFile {
        let notice = |n: u64| Notice {
            url: DocumentUrl::from_stored(n.to_string()),
            mime: None,
            action: Action::Remove,
        };
        let mut bytes = header(SetKind::Partial, None, 10_000);
        for first in (0..10_000).step_by(1000) {
            bytes.extend(frame(first, &(first..first + 1000).map(notice).collect::<Vec<_>>()));
        }
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, &bytes[..bytes.len() - cut]).unwrap();
        SetFile::open(file.path()).unwrap()
    }

    #[test]
    fn each_notice_comes_once_and_in_order_whatever_the_room() {
        let file = spooled(0);
        for room in [700, 1000, 8500, u64::MAX] {
            let mut at = ReplayProgress { set: SetNumber::default(), offset: START, absorbed: 0 };
            let mut read = Vec::new();
            while at.absorbed < file.count {
                let end = at.absorbed.saturating_add(room).min(file.count);
                for SpooledPart { notices, reached } in Parts::new(&file, at, room) {
                    read.extend(notices.iter().map(|it| it.url.as_str().parse::<u64>().unwrap()));
                    at = reached;
                }
                assert_eq!(at.absorbed, end);
            }
            assert!(read.into_iter().eq(0..10_000), "{room}");
        }
    }

    #[test]
    fn the_parts_end_before_a_damaged_frame_which_is_then_reported() {
        let file = spooled(1);
        let start = ReplayProgress { set: SetNumber::default(), offset: START, absorbed: 0 };
        let reached = Parts::new(&file, start, u64::MAX).last().unwrap().reached;

        assert_eq!(reached.absorbed, 9000);
        let next = Parts::new(&file, reached, u64::MAX).read_frame();
        assert!(matches!(next, Err(Fault::Damaged("it is cut off"))));
    }
}
