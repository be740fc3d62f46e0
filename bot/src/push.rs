//! A request that the cache makes in order to tell a subscriber something.

use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::{io, mem};

use bytes::Bytes;
use futures_util::{StreamExt, stream::BoxStream};
use http::{HeaderMap, Method};
use hyper::body::{Frame, SizeHint};
use lcc_model::WebUrl;

/// A request to a subscriber, such as a webhook's `POST` or a `PURGE`.
pub struct Push {
    pub method: Method,
    pub url: WebUrl,
    /// Fields that replace the bot's own of the same name, `Host` included.
    pub headers: HeaderMap,
    pub payload: Payload,
}

/// The body of a request.
pub enum Payload {
    Whole(Bytes),
    /// A body that is too large to hold in memory. The pieces add up to `length`.
    Pieces {
        length: u64,
        pieces: BoxStream<'static, io::Result<Bytes>>,
    },
}

impl Default for Payload {
    fn default() -> Self {
        Self::Whole(Bytes::new())
    }
}

impl Payload {
    pub(crate) fn length(&self) -> u64 {
        match self {
            Self::Whole(bytes) => bytes.len() as u64,
            Self::Pieces { length, .. } => *length,
        }
    }

    /// Takes the payload for one attempt. A whole one is copied, so that it can be sent again.
    pub(crate) fn take_for_attempt(&mut self) -> Self {
        match self {
            Self::Whole(bytes) => Self::Whole(bytes.clone()),
            Self::Pieces { .. } => mem::take(self),
        }
    }
}

impl hyper::body::Body for Payload {
    type Data = Bytes;
    type Error = io::Error;

    fn poll_frame(
        self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<io::Result<Frame<Bytes>>>> {
        let piece = match self.get_mut() {
            Self::Whole(bytes) => Some(mem::take(bytes)).filter(|bytes| !bytes.is_empty()).map(Ok),
            Self::Pieces { length, pieces } => {
                let piece = ready!(pieces.poll_next_unpin(context));
                if let Some(Ok(bytes)) = &piece {
                    *length = length.saturating_sub(bytes.len() as u64);
                }
                piece
            }
        };
        Poll::Ready(piece.map(|piece| piece.map(Frame::data)))
    }

    fn is_end_stream(&self) -> bool {
        self.length() == 0
    }

    fn size_hint(&self) -> SizeHint {
        SizeHint::with_exact(self.length())
    }
}
