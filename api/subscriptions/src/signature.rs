//! `X-Hub-Signature`, by which a subscriber knows that a delivery comes from the cache.

use ring::hmac;

pub const HEADER: &str = "x-hub-signature";

/// An HMAC-SHA256 that is being computed.
pub struct Signature(hmac::Context);

impl Signature {
    pub fn new(secret: &[u8]) -> Self {
        Self(hmac::Context::with_key(&hmac::Key::new(hmac::HMAC_SHA256, secret)))
    }

    /// Adds `bytes` to what is signed.
    pub fn over(mut self, bytes: &[u8]) -> Self {
        self.0.update(bytes);
        self
    }

    pub fn hex(self) -> String {
        hex::encode(self.0.sign())
    }

    /// The value of the [`HEADER`].
    pub fn header(self) -> String {
        format!("sha256={}", self.hex())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn it_is_the_hmac_of_rfc_4231() {
        assert_eq!(
            Signature::new(b"Jefe").over(b"what do ya want ").over(b"for nothing?").header(),
            "sha256=5bdcc146bf60754e6a042426089575c75a003f089d2739839dec58b964ec3843"
        );
    }
}
