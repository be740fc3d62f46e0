//! The hashes by which bodies are named and compared.

use std::{fmt, io, str::FromStr};

use base64::Engine;
use base64::engine::general_purpose::{STANDARD_NO_PAD, URL_SAFE_NO_PAD};
use sha2::Digest;

use crate::Invalid;

/// A SHA-256 digest. That of a body is its address in the store.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Sha256(pub [u8; 32]);

/// An MD5 digest, for the protocols that name one. Nothing is addressed by it.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Md5(pub [u8; 16]);

/// Gives a digest type its `of`, and its text form in hex.
macro_rules! digest {
    ($name:ident, $algorithm:ty) => {
        impl $name {
            pub fn of(bytes: &[u8]) -> Self {
                Self(<$algorithm>::digest(bytes).into())
            }
        }

        impl fmt::Display for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                write_hex(&self.0, f)
            }
        }

        impl fmt::Debug for $name {
            fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
                fmt::Display::fmt(self, f)
            }
        }

        crate::serde_as_text!($name);
    };
}

/// Writes hex without allocating, since a page of the feed has thousands of digests.
fn write_hex(digest: &[u8], f: &mut fmt::Formatter<'_>) -> fmt::Result {
    let digits = &mut [0; 64][..2 * digest.len()];
    hex::encode_to_slice(digest, digits).map_err(|_| fmt::Error)?;
    f.write_str(str::from_utf8(digits).map_err(|_| fmt::Error)?)
}

digest!(Sha256, sha2::Sha256);
digest!(Md5, md5::Md5);

impl Sha256 {
    /// Copies all of `source` into `sink`, and hashes it on the way.
    pub fn of_copy(mut source: impl io::Read, mut sink: impl io::Write) -> io::Result<Self> {
        let (mut hasher, mut buffer) = (sha2::Sha256::new(), [0; 32 << 10]);
        loop {
            let length = source.read(&mut buffer)?;
            if length == 0 {
                return Ok(Self(hasher.finalize().into()));
            }
            hasher.update(&buffer[..length]);
            sink.write_all(&buffer[..length])?;
        }
    }
}

impl FromStr for Sha256 {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        hex::FromHex::from_hex(text)
            .map(Self)
            .map_err(|_| Invalid::new(text, "a SHA-256 digest of 64 hex digits"))
    }
}

impl FromStr for Md5 {
    type Err = Invalid;

    /// Reads hex of either case, or base64.
    fn from_str(text: &str) -> Result<Self, Invalid> {
        let base64 = || {
            let digits = text.trim_end_matches('=');
            let bytes = STANDARD_NO_PAD.decode(digits).or_else(|_| URL_SAFE_NO_PAD.decode(digits));
            bytes.ok()?.try_into().ok()
        };
        (hex::FromHex::from_hex(text).ok().or_else(base64).map(Self))
            .ok_or_else(|| Invalid::new(text, "an MD5 digest in hex or base64"))
    }
}

/// The two hashes and the size of a body.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Digests {
    pub sha256: Sha256,
    pub md5: Md5,
    pub size: u64,
}

impl Digests {
    pub fn of(bytes: &[u8]) -> Self {
        let mut hasher = Hasher::default();
        hasher.update(bytes);
        hasher.finish()
    }
}

/// Computes [`Digests`] of a body as it streams by.
#[derive(Default)]
pub struct Hasher {
    sha256: sha2::Sha256,
    md5: md5::Md5,
    size: u64,
}

impl Hasher {
    pub fn update(&mut self, bytes: &[u8]) {
        // A block of each in turn, so that the processor works on both at once.
        for block in bytes.chunks(64) {
            self.sha256.update(block);
            self.md5.update(block);
        }
        self.size += bytes.len() as u64;
    }

    pub fn finish(self) -> Digests {
        Digests {
            sha256: Sha256(self.sha256.finalize().into()),
            md5: Md5(self.md5.finalize().into()),
            size: self.size,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_md5_reads_the_same_in_hex_and_base64() {
        for text in [
            "900150983cd24fb0d6963f7d28e17f72",
            "900150983CD24FB0D6963F7D28E17F72",
            "kAFQmDzST7DWlj99KOF/cg==",
            "kAFQmDzST7DWlj99KOF_cg",
        ] {
            assert_eq!(text.parse(), Ok(Md5::of(b"abc")), "{text}");
        }
        assert!("900150983cd24fb0".parse::<Md5>().is_err());
    }

    #[test]
    fn streamed_digests_equal_whole_ones() {
        let mut hasher = Hasher::default();
        hasher.update(b"a");
        hasher.update(b"bc");
        let digests = hasher.finish();
        assert_eq!(digests, Digests::of(b"abc"));
        let long = [7; 1000];
        let Digests { sha256, md5, .. } = Digests::of(&long);
        assert_eq!((sha256, md5), (Sha256::of(&long), Md5::of(&long)));
        assert!(digests.sha256.to_string().starts_with("ba7816bf8f01cfea"));
    }
}
