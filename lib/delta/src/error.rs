//! The crate's error, and the reads of a delta that report it.

use std::io;

/// Why a delta could not be applied.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("the delta is damaged: {0}")]
    Corrupt(String),
    #[error("the delta is cut off")]
    Truncated,
    #[error("the delta was made for another version of the file")]
    WrongBase,
    #[error("the delta expands past the {0} bytes that its result may have")]
    TooLarge(u64),
    #[error("the result has the wrong SHA-256: the delta is damaged, or is for another version")]
    Mismatch,
    /// Reading or writing failed, through no fault of the delta.
    #[error(transparent)]
    Io(#[from] io::Error),
}

impl Error {
    pub(crate) fn corrupt(fault: impl ToString) -> Self {
        Self::Corrupt(fault.to_string())
    }

    /// Converts a failure to read the delta itself. An early end means that the delta is cut off.
    pub(crate) fn of_delta(error: io::Error) -> Self {
        if error.kind() == io::ErrorKind::UnexpectedEof { Self::Truncated } else { error.into() }
    }
}

/// Fails if any bytes follow the end of a delta.
pub fn expect_end(mut delta: impl io::BufRead) -> Result<(), Error> {
    if delta.fill_buf()?.is_empty() { Ok(()) } else { Err(Error::corrupt("bytes follow its end")) }
}

/// Reads the next `N` bytes of a delta.
pub fn read_array<const N: usize>(delta: &mut impl io::Read) -> Result<[u8; N], Error> {
    let mut bytes = [0; N];
    delta.read_exact(&mut bytes).map_err(Error::of_delta)?;
    Ok(bytes)
}
