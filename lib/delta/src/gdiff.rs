//! The Generic Diff Format: a list of commands that insert bytes or copy them from the base.

use std::io::{self, BufRead, Read, Seek, SeekFrom, Write};
use std::ops::Range;

use crate::error::{Error, expect_end, read_array};
use crate::{checked::Checked, edits::Edits};

const MAGIC: [u8; 5] = [0xd1, 0xff, 0xd1, 0xff, 4];
const END: u8 = 0;
/// Each command from 1 up to this one inserts as many bytes as its own number.
const LONGEST_PLAIN_INSERT: u8 = 246;
/// The other insert commands, each with the width in bytes of the length that follows it.
const INSERTS: [(u8, usize); 2] = [(247, 2), (248, 4)];
/// The copy commands, each with the widths in bytes of the offset and the length that follow it.
const COPIES: [(u8, usize, usize); 7] =
    [(249, 2, 1), (250, 2, 2), (251, 2, 4), (252, 4, 1), (253, 4, 2), (254, 4, 4), (255, 8, 4)];
/// The most bytes that one command can insert or copy.
const LONGEST: u64 = i32::MAX as u64;

/// True if `number` can be written in `width` bytes. Numbers of four and eight bytes are signed,
/// and must not be negative.
fn fits(number: u64, width: usize) -> bool {
    number >> (8 * width - usize::from(width > 2)) == 0
}

/// Encodes [`Edits`] as a GDIFF.
pub struct Writer<W>(W);

impl<W: Write> Writer<W> {
    pub fn new(mut out: W) -> io::Result<Self> {
        out.write_all(&MAGIC)?;
        Ok(Self(out))
    }

    fn write_number(&mut self, number: u64, width: usize) -> io::Result<()> {
        self.0.write_all(&number.to_be_bytes()[8 - width..])
    }
}

impl<W: Write> Edits for Writer<W> {
    fn copy(&mut self, from: Range<u64>) -> io::Result<()> {
        for offset in from.clone().step_by(LONGEST as usize) {
            let length = LONGEST.min(from.end - offset);
            let shortest = COPIES.into_iter().find(|it| fits(offset, it.1) && fits(length, it.2));
            let (command, offset_width, length_width) = shortest.unwrap_or(COPIES[6]);
            self.0.write_all(&[command])?;
            self.write_number(offset, offset_width)?;
            self.write_number(length, length_width)?;
        }
        Ok(())
    }

    fn insert(&mut self, bytes: &[u8]) -> io::Result<()> {
        for bytes in bytes.chunks(LONGEST as usize) {
            let length = bytes.len() as u64;
            if length <= LONGEST_PLAIN_INSERT.into() {
                self.write_number(length, 1)?;
            } else {
                let (command, width) = INSERTS[usize::from(!fits(length, 2))];
                self.0.write_all(&[command])?;
                self.write_number(length, width)?;
            }
            self.0.write_all(bytes)?;
        }
        Ok(())
    }

    fn finish(mut self) -> io::Result<()> {
        self.0.write_all(&[END])
    }
}

/// Runs the commands of `delta` against `base`.
pub fn apply(
    mut base: impl Read + Seek,
    mut delta: impl BufRead,
    out: &mut Checked<impl Write>,
) -> Result<(), Error> {
    if read_array(&mut delta)? != MAGIC {
        return Err(Error::corrupt("it does not begin like a GDIFF of version 4"));
    }
    let base_size = base.seek(SeekFrom::End(0))?;
    loop {
        let [command] = read_array(&mut delta)?;
        if command == END {
            return expect_end(delta);
        }
        if let Some((_, offset, length)) = COPIES.into_iter().find(|copy| copy.0 == command) {
            let (offset, length) =
                (read_number(&mut delta, offset)?, read_number(&mut delta, length)?);
            if offset + length > base_size {
                return Err(Error::WrongBase);
            }
            base.seek(SeekFrom::Start(offset))?;
            out.take_from(base.by_ref().take(length), Error::Io)?;
            continue;
        }
        let length = match INSERTS.into_iter().find(|insert| insert.0 == command) {
            Some((_, width)) => read_number(&mut delta, width)?,
            None => command.into(),
        };
        if out.take_from(delta.by_ref().take(length), Error::Io)? < length {
            return Err(Error::Truncated);
        }
    }
}

fn read_number(delta: &mut impl Read, width: usize) -> Result<u64, Error> {
    let mut bytes = [0; 8];
    delta.read_exact(&mut bytes[8 - width..]).map_err(Error::of_delta)?;
    let number = u64::from_be_bytes(bytes);
    if fits(number, width) { Ok(number) } else { Err(Error::corrupt("a number is negative")) }
}
