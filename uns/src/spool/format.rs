//! The format of a spool file: a header, then frames that each hold a batch of notices as JSON.
//! In format 2, a frame with the prefix of a set `within` one comes before them. Other sets are still
//! written in format 1. Numbers are little-endian, and each header ends with a CRC-32.

use std::borrow::Cow;
use std::fs::File;
use std::io::ErrorKind;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use jiff::Timestamp;
use lcc_io::{At, FileError};
use lcc_model::{
    Action, DocumentUrl, Fingerprint, Md5, MediaType, Notice, Prefix, Reach, SetKind, Update,
    WebUrl, Window,
};
use lcc_store::Error;
use serde::{Deserialize, Serialize};

const MAGIC: &[u8; 8] = b"LCCSPOOL";
const FORMAT: u8 = 2;
/// The length of the file's header: magic, format, kind, number of notices, checksum.
pub const HEADER: usize = 8 + 1 + 1 + 8 + 4;
/// The length of a frame's header: length, number of the first notice, checksum.
const FRAME_HEADER: usize = 4 + 8 + 4;
/// The size limit of a frame. It is far more than a batch, but keeps a corrupt length from causing
/// a great allocation.
const LARGEST_FRAME: usize = 16 << 20;

/// Why a spool file cannot be read.
#[derive(Debug)]
pub enum Fault {
    /// The file is lost for good, for this reason.
    Damaged(&'static str),
    /// The disk or the catalog failed, or the format is newer. Reading may work later.
    Store(Error),
}

impl From<lcc_catalog::Error> for Fault {
    fn from(error: lcc_catalog::Error) -> Self {
        Self::Store(error.into())
    }
}

impl From<Error> for Fault {
    fn from(error: Error) -> Self {
        Self::Store(error)
    }
}

impl From<FileError> for Fault {
    fn from(error: FileError) -> Self {
        Self::Store(error.into())
    }
}

/// All that comes before the notices, in a file with `count` of them. Its length depends only on
/// `within`.
pub fn header(kind: SetKind, within: Option<&Prefix>, count: u64) -> Vec<u8> {
    let format = if within.is_some() { FORMAT } else { 1 };
    let mut bytes =
        [&MAGIC[..], &[format, u8::from(kind == SetKind::Full)], &count.to_le_bytes()].concat();
    bytes.extend(crc32fast::hash(&bytes).to_le_bytes());
    bytes.extend(within.into_iter().flat_map(|prefix| framed(0, prefix.as_str().as_bytes())));
    bytes
}

/// A frame of notices, of which the first has the number `first` in its set.
pub fn frame(first: u64, notices: &[Notice]) -> Vec<u8> {
    let records: Vec<_> = notices.iter().map(Record::of).collect();
    framed(first, &serde_json::to_vec(&records).expect("records are plain text and numbers"))
}

fn framed(first: u64, content: &[u8]) -> Vec<u8> {
    let start = [&(content.len() as u32).to_le_bytes()[..], &first.to_le_bytes()].concat();
    [&start[..], &checksum(&start, content), content].concat()
}

fn checksum(start: &[u8], json: &[u8]) -> [u8; 4] {
    let mut crc = crc32fast::Hasher::new();
    crc.update(start);
    crc.update(json);
    crc.finalize().to_le_bytes()
}

/// The little-endian number in the `N` bytes from `at`.
fn number<const N: usize>(bytes: &[u8], at: usize) -> u64 {
    let mut all = [0; 8];
    all[..N].copy_from_slice(&bytes[at..at + N]);
    u64::from_le_bytes(all)
}

/// A spool file that is open for reading, and whose header is sound.
pub struct SetFile {
    pub reach: Reach,
    pub count: u64,
    /// The offset of the first frame of notices.
    pub start: u64,
    file: File,
    path: PathBuf,
}

/// A batch of notices that was read from a spool file.
pub struct Frame {
    /// The number of its first notice in the set.
    pub first: u64,
    pub notices: Vec<Notice>,
    /// The offset of the next frame.
    pub next: u64,
}

impl Frame {
    /// The number of the notice after its last.
    pub fn end(&self) -> u64 {
        self.first.saturating_add(self.notices.len() as u64)
    }
}

impl SetFile {
    pub fn open(path: &Path) -> Result<Self, Fault> {
        let file = match File::open(path) {
            Err(error) if error.kind() == ErrorKind::NotFound => {
                return Err(Fault::Damaged("it is missing"));
            }
            file => file.at("open", path)?,
        };
        let (reach, start) = (Reach::Partial, HEADER as u64);
        let mut set = Self { reach, count: 0, start, file, path: path.to_owned() };
        let bytes = set.read(0, HEADER)?;
        let (fields, crc) = bytes.split_at(HEADER - 4);
        if !fields.starts_with(MAGIC) || crc != checksum(fields, &[]) {
            return Err(Fault::Damaged("its header is corrupt"));
        }
        if fields[8] > FORMAT {
            let what = path.display().to_string();
            return Err(Error::from(lcc_io::NewerFormat {
                what,
                found: fields[8].into(),
                known: FORMAT.into(),
            })
            .into());
        }
        let mut within = None;
        if fields[8] == FORMAT {
            let (_, text) = set.framed(start)?;
            let prefix = str::from_utf8(&text).ok().and_then(|text| text.parse().ok());
            within = Some(prefix.ok_or(Fault::Damaged("its prefix is corrupt"))?);
            set.start += (FRAME_HEADER + text.len()) as u64;
        }
        set.reach =
            Reach::new(if fields[9] == 1 { SetKind::Full } else { SetKind::Partial }, within);
        set.count = number::<8>(fields, 10);
        Ok(set)
    }

    /// Reads and checks the frame of notices at `offset`.
    pub fn frame(&self, offset: u64) -> Result<Frame, Fault> {
        let (first, json) = self.framed(offset)?;
        let notices = decode(&json).ok_or(Fault::Damaged("a frame is corrupt"))?;
        Ok(Frame { first, notices, next: offset + (FRAME_HEADER + json.len()) as u64 })
    }

    /// The number and the content of the frame at `offset`.
    fn framed(&self, offset: u64) -> Result<(u64, Vec<u8>), Fault> {
        let header = self.read(offset, FRAME_HEADER)?;
        let length = number::<4>(&header, 0) as usize;
        if length > LARGEST_FRAME {
            return Err(Fault::Damaged("a frame's length is corrupt"));
        }
        let content = self.read(offset + FRAME_HEADER as u64, length)?;
        let (start, crc) = header.split_at(FRAME_HEADER - 4);
        if crc != checksum(start, &content) {
            return Err(Fault::Damaged("a frame is corrupt"));
        }
        Ok((number::<8>(start, 4), content))
    }

    /// Reads every frame.
    pub fn verify(&self) -> Result<(), Fault> {
        let (mut offset, mut read) = (self.start, 0);
        while read < self.count {
            let frame = self.frame(offset)?;
            if frame.first != read {
                return Err(Fault::Damaged("its frames are out of order"));
            }
            (offset, read) = (frame.next, frame.end());
        }
        Ok(())
    }

    fn read(&self, offset: u64, length: usize) -> Result<Vec<u8>, Fault> {
        let mut bytes = vec![0; length];
        match self.file.read_exact_at(&mut bytes, offset) {
            Err(error) if error.kind() == ErrorKind::UnexpectedEof => {
                Err(Fault::Damaged("it is cut off"))
            }
            read => Ok(read.at("read", &self.path).map(|()| bytes)?),
        }
    }
}

fn decode(json: &[u8]) -> Option<Vec<Notice>> {
    let records: Vec<Record> = serde_json::from_slice(json).ok()?;
    let mut last_window = None;
    records.into_iter().map(|record| record.into_notice(&mut last_window)).collect()
}

/// What a stored notice asks for.
#[derive(Serialize, Deserialize, Default, PartialEq)]
#[serde(rename_all = "lowercase")]
enum Op {
    #[default]
    Update,
    Remove,
    Keep,
    Ping,
}

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

/// A notice as it is stored. It has the protocol's names, but its values have been checked.
#[derive(Serialize, Deserialize, Default)]
#[serde(default)]
struct Record<'a> {
    c: Cow<'a, str>,
    #[serde(skip_serializing_if = "is_default")]
    op: Op,
    #[serde(skip_serializing_if = "is_default")]
    mime: Option<Cow<'a, str>>,
    #[serde(skip_serializing_if = "is_default")]
    f: Option<Cow<'a, str>>,
    #[serde(skip_serializing_if = "is_default")]
    b: Option<Cow<'a, str>>,
    #[serde(skip_serializing_if = "is_default")]
    subtype: Option<Cow<'a, str>>,
    #[serde(skip_serializing_if = "is_default")]
    charset: Option<Cow<'a, str>>,
    /// In microseconds.
    #[serde(skip_serializing_if = "is_default")]
    mtime: Option<i64>,
    #[serde(skip_serializing_if = "is_default")]
    len: Option<u64>,
    #[serde(skip_serializing_if = "is_default")]
    md5: Option<Md5>,
    #[serde(skip_serializing_if = "is_default")]
    window: Option<Cow<'a, str>>,
}

impl<'a> Record<'a> {
    fn of(Notice { url, mime, action }: &'a Notice) -> Self {
        let record = Self {
            c: url.as_str().into(),
            mime: mime.as_ref().map(|m| m.as_str().into()),
            ..Self::default()
        };
        let update = match action {
            Action::Update(update) => update,
            Action::Remove => return Self { op: Op::Remove, ..record },
            Action::Keep => return Self { op: Op::Keep, ..record },
            Action::Ping => return Self { op: Op::Ping, ..record },
        };
        let unless_url = |other: &'a str| (other != url.as_str()).then(|| other.into());
        Self {
            f: unless_url(update.fetch.as_str()),
            b: unless_url(update.browse.as_ref().map_or("", WebUrl::as_str)),
            subtype: update.subtype.as_deref().map(Into::into),
            charset: update.charset.as_deref().map(Into::into),
            mtime: update.fingerprint.mtime.map(Timestamp::as_microsecond),
            len: update.fingerprint.len,
            md5: update.fingerprint.md5,
            window: update.window.as_ref().map(|window| window.as_str().into()),
            ..record
        }
    }

    /// The notice, or `None` if a value is invalid. Neighbours mostly share their window, so
    /// `last_window` saves parsing it again.
    fn into_notice(self, last_window: &mut Option<Window>) -> Option<Notice> {
        let web = |other: Option<Cow<str>>| {
            WebUrl::from_stored(other.map_or_else(|| self.c.to_string(), Cow::into_owned))
        };
        if let Some(text) = self
            .window
            .as_deref()
            .filter(|text| last_window.as_ref().is_none_or(|w| w.as_str() != *text))
        {
            *last_window = Some(text.parse().ok()?);
        }
        let action = match self.op {
            Op::Remove => Action::Remove,
            Op::Keep => Action::Keep,
            Op::Ping => Action::Ping,
            Op::Update => Action::Update(Box::new(Update {
                fetch: web(self.f),
                browse: Some(web(self.b)).filter(|browse| !browse.as_str().is_empty()),
                subtype: self.subtype.map(Cow::into_owned),
                charset: self.charset.map(Cow::into_owned),
                fingerprint: Fingerprint {
                    mtime: self.mtime.map(Timestamp::from_microsecond).transpose().ok()?,
                    len: self.len,
                    md5: self.md5,
                },
                window: self.window.and(last_window.clone()),
            })),
        };
        let mime = self.mime.map(|mime| MediaType::from_stored(mime.into_owned()));
        Some(Notice { url: DocumentUrl::from_stored(self.c.into_owned()), mime, action })
    }
}

#[cfg(test)]
#[path = "format_tests.rs"]
mod tests;
