//! Passwords and tokens, kept out of logs.

use std::fmt;

use subtle::ConstantTimeEq;

use crate::Sha256;

/// A password or token. It has no `Display`, so it reaches no log by accident.
#[derive(Clone)]
pub struct Secret(String);

impl Secret {
    /// Makes a secret of 128 random bits, which is why a fast hash is enough to store it.
    pub fn generate() -> Self {
        Self(hex::encode(rand::random::<[u8; 16]>()))
    }

    /// Takes a secret as a user typed or pasted it.
    pub fn new(text: &str) -> Self {
        Self(text.trim().to_owned())
    }

    /// The secret's text, for the few places that must send or show it.
    pub fn reveal(&self) -> &str {
        &self.0
    }

    /// The hash that is stored in place of the secret.
    pub fn hash(&self) -> Sha256 {
        Sha256::of(self.0.as_bytes())
    }

    /// True if this is the secret whose hash is `stored`. It compares in constant time.
    pub fn matches(&self, stored: &Sha256) -> bool {
        self.hash().0.ct_eq(&stored.0).into()
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Secret(…)")
    }
}
