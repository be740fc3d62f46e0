//! A request that the cache makes in order to tell a subscriber something.

use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::{io, mem};

use bytes::Bytes;
use futures_util::{StreamExt, stream::BoxStream};
use http::{HeaderMap, Method};
use hyper::body::{Frame, SizeHint};
use lcc_model::WebUrl;

pub struct Push {
    pub method: Method,
    pub url: WebUrl,
    /// They replace the robot's own, `Host` included.
    pub headers: HeaderMap,
    pub payload: Payload,
}

/// The body of a request.
pub enum Payload {
    Whole(Bytes),
    /// For one that is too large to hold. The pieces add up to `length`.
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

    /// What to send now. Only a whole payload can be sent a second time.
    pub(crate) fn for_attempt(&mut self) -> Self {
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
