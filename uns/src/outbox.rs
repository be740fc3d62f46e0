//! A reply that the client may not be reading yet.

use std::fs::File;
use std::io::{self, Seek, Write};

use lcc_io::unblock;
use lcc_model::ProviderId;
use tokio::io::{AsyncRead, AsyncReadExt};

use crate::spool::{Reservation, Spool};

/// How many bytes each of an outbox's two buffers holds.
const IN_MEMORY: usize = 32 << 10;

/// A reply in the order in which it is to be sent: `front`, then what was spilled to a file, then
/// `back`. So a client that sends its whole set before it reads gets every error, and nothing
/// blocks.
#[derive(Default)]
pub struct Outbox {
    front: Vec<u8>,
    spilled: Option<(File, Reservation)>,
    spilled_bytes: u64,
    back: Vec<u8>,
    /// How many errors were left out for lack of room.
    pub unlisted: u64,
}

impl Outbox {
    /// Adds a part of the reply that is small and must be there.
    pub fn push(&mut self, text: &str) {
        let in_order =
            self.front.len() < IN_MEMORY && self.spilled.is_none() && self.back.is_empty();
        if in_order { &mut self.front } else { &mut self.back }.extend(text.as_bytes());
    }

    /// Adds an error, or only counts it if there is no room. There can be millions, so they count
    /// toward the provider's share of the spool.
    pub async fn push_error(&mut self, text: &str, spool: &Spool, provider: ProviderId) {
        if self.unlisted == 0
            && self.back.len() >= IN_MEMORY
            && let Err(error) = self.spill(spool, provider).await
        {
            tracing::warn!(%provider, %error, "the rest of a set's errors are counted, not listed");
        }
        if self.back.len() < IN_MEMORY { self.push(text) } else { self.unlisted += 1 }
    }

    /// Moves `back` to the end of the file.
    async fn spill(&mut self, spool: &Spool, provider: ProviderId) -> io::Result<()> {
        let (file, reservation) = match &mut self.spilled {
            Some(spilled) => spilled,
            none => none.insert((spool.scratch_file().await?, spool.reservation(provider))),
        };
        // The errors get only half of the share, so that they do not crowd out their own set.
        let length = self.back.len() as u64;
        if self.spilled_bytes + length > spool.share() / 2 || !reservation.grow(length) {
            return Err(io::Error::other("the spool has no room"));
        }
        let (mut file, bytes) = (file.try_clone()?, self.back.clone());
        unblock(move || file.write_all(&bytes)).await?;
        self.spilled_bytes += length;
        self.back.clear();
        Ok(())
    }

    /// What can be sent now.
    pub fn front(&self) -> &[u8] {
        &self.front
    }

    /// Drops the first `sent` bytes of [`Self::front`].
    pub fn advance(&mut self, sent: usize) {
        self.front.drain(..sent);
    }

    /// All that is left to send.
    pub fn into_reader(self) -> io::Result<impl AsyncRead + Send + Unpin + use<>> {
        let spilled: Box<dyn AsyncRead + Send + Unpin> = match self.spilled {
            Some((mut file, _)) => {
                file.rewind()?;
                Box::new(tokio::fs::File::from_std(file).take(self.spilled_bytes))
            }
            None => Box::new(tokio::io::empty()),
        };
        Ok(AsyncReadExt::chain(io::Cursor::new(self.front), spilled)
            .chain(io::Cursor::new(self.back)))
    }
}
