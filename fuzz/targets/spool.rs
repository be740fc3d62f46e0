//! Any file can be read as a spooled set, and notices that were read can be spooled again.

#![no_main]

#[expect(dead_code, reason = "the set's kind is of no interest here")]
#[path = "../../uns/src/spool/format.rs"]
mod format;

use std::{os::unix::fs::FileExt, sync::LazyLock};

use format::{Fault, SetFile};
use lcc_model::{Notice, SetKind};
use tempfile::NamedTempFile;

static FILE: LazyLock<NamedTempFile> = LazyLock::new(|| NamedTempFile::new().unwrap());

fn read(bytes: &[u8]) -> Result<Vec<Notice>, Fault> {
    FILE.as_file().write_all_at(bytes, 0).unwrap();
    FILE.as_file().set_len(bytes.len() as u64).unwrap();
    let set = SetFile::open(FILE.path())?;
    set.verify()?;
    let (mut notices, mut offset) = (Vec::new(), set.start);
    while (notices.len() as u64) < set.count {
        let frame = set.frame(offset).expect("a set that was verified can be read");
        notices.extend(frame.notices);
        offset = frame.next;
    }
    Ok(notices)
}

libfuzzer_sys::fuzz_target!(|input: &[u8]| match read(input) {
    Ok(notices) => {
        let header = format::header(SetKind::Partial, None, notices.len() as u64);
        assert_eq!(read(&[header, format::frame(0, &notices)].concat()).unwrap(), notices);
    }
    Err(Fault::Damaged(_) | Fault::Store(lcc_store::Error::NewerFormat(_))) => {}
    Err(Fault::Store(error)) => panic!("damage was taken for a failing disk: {error}"),
});
