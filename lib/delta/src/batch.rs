//! The encoding of a batch: many small bodies in one exchange, each as a delta where it can be.
//!
//! The request is a list of [`Ask`]s, and the reply has one [`Answer`] for each, in order.
//! `docs/deltas.md` gives the bytes.

use std::io::{self, Write};

use crate::{Error, Expected, checked::Checked, dcz};

/// The `Content-Type` of a batch.
pub const MEDIA_TYPE: &str = "application/vnd.lcc.batch";
/// The most bodies that one request may ask for.
pub const MOST_ASKS: usize = 1000;
/// The length of a request with the most asks, each with a base.
pub const LARGEST_REQUEST: usize = MOST_ASKS * 65;

/// A request for one body by its hash, with the hash of an earlier version that the client has.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Ask {
    pub sha256: [u8; 32],
    pub base: Option<[u8; 32]>,
}

/// The cache's answer to one [`Ask`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Answer<'a> {
    /// The cache does not have the body.
    Gone,
    /// The body is not in this reply, and needs a request of its own.
    Alone,
    /// The body as a zstd frame, which may use the base as its dictionary.
    Frame(&'a [u8]),
}

impl Ask {
    pub fn encode(&self, request: &mut Vec<u8>) {
        request.push(self.base.is_some().into());
        request.extend(self.sha256);
        request.extend(self.base.iter().flatten());
    }

    /// Decodes a request, which may hold up to [`MOST_ASKS`] asks.
    pub fn decode_all(mut request: &[u8]) -> Result<Vec<Self>, &'static str> {
        let mut asks = Vec::new();
        while let Some(kind) = request.split_off_first() {
            let mut hash = || take(&mut request).ok_or("it ends inside a hash");
            asks.push(match kind {
                0 => Self { sha256: hash()?, base: None },
                1 => Self { sha256: hash()?, base: Some(hash()?) },
                _ => return Err("an entry begins with neither 0 nor 1"),
            });
        }
        if asks.len() <= MOST_ASKS { Ok(asks) } else { Err("it has more than 1,000 entries") }
    }
}

impl<'a> Answer<'a> {
    pub fn encode(&self, reply: &mut Vec<u8>) {
        match self {
            Self::Gone => reply.push(0),
            Self::Alone => reply.push(1),
            Self::Frame(frame) => {
                reply.push(2);
                reply.extend((frame.len() as u32).to_be_bytes());
                reply.extend(*frame);
            }
        }
    }

    /// Decodes a reply that must hold exactly `asks` answers.
    pub fn decode_all(mut reply: &'a [u8], asks: usize) -> Result<Vec<Self>, &'static str> {
        let mut next = || match reply.split_off_first()? {
            0 => Some(Self::Gone),
            1 => Some(Self::Alone),
            2 => {
                let length = u32::from_be_bytes(take(&mut reply)?) as usize;
                reply.split_off(..length).map(Self::Frame)
            }
            _ => None,
        };
        let answers: Option<Vec<_>> = (0..asks).map(|_| next()).collect();
        answers.filter(|_| reply.is_empty()).ok_or("the batch does not answer what was asked")
    }
}

/// Compresses a body into the frame for a client that has no base.
pub fn whole_frame(body: &[u8]) -> io::Result<Vec<u8>> {
    zstd::bulk::compress(body, 1)
}

/// Like [`crate::apply`], for the frame of an [`Answer`].
pub fn apply_frame(
    base: &[u8],
    frame: &[u8],
    expected: Expected,
    out: impl Write,
) -> Result<(), Error> {
    let mut out = Checked::new(out, expected);
    dcz::apply_frame(base, frame, &mut out)?;
    out.finish()
}

fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
    bytes.split_off(..N)?.try_into().ok()
}
