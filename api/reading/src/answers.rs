//! The memory of the answers that their readers have yet to take.
//!
//! Nobody waits for it. The less of it a reader has left, the shorter that reader's pages are.

use axum::body::Bytes;
use lcc_auth::Party;
use lcc_io::{Budget, Permit, bounds::Memory};

/// The size that an answer may always have.
const LEAST: u64 = 16 << 10;

/// The budget of all readers. Each may have half of it.
pub struct Answers(Budget<Party>);

/// The memory for one answer.
pub struct AnswerRoom(Permit<Party>);

/// An answer's bytes, which count until the last of them is sent.
struct Counted<B> {
    bytes: B,
    _room: AnswerRoom,
}

impl Default for Answers {
    fn default() -> Self {
        Self(Budget::new(Memory::Answers.bytes(), Memory::Answers.bytes() / 2))
    }
}

impl Answers {
    /// Room for an answer that can be of any size up to `most`.
    pub fn room(&self, party: &Party, most: u64) -> AnswerRoom {
        let mut permit = self.0.portion(party.clone(), LEAST);
        permit.set(permit.amount().min(most));
        AnswerRoom(permit)
    }
}

impl AnswerRoom {
    pub fn party(&self) -> &Party {
        self.0.party()
    }

    pub fn bytes(&self) -> u64 {
        self.0.amount()
    }

    /// Puts the answer into it, whatever its size has turned out to be.
    pub fn fill(mut self, bytes: impl AsRef<[u8]> + Send + 'static) -> Bytes {
        self.0.set(bytes.as_ref().len() as u64);
        Bytes::from_owner(Counted { bytes, _room: self })
    }
}

impl<B: AsRef<[u8]>> AsRef<[u8]> for Counted<B> {
    fn as_ref(&self) -> &[u8] {
        self.bytes.as_ref()
    }
}
