//! A byte stream of any kind: TCP, TLS, or either through a proxy.

use tokio::io::{AsyncRead, AsyncWrite};

/// Anything over which HTTP can be spoken.
pub trait Stream: AsyncRead + AsyncWrite + Unpin + Send + 'static {}

impl<S: AsyncRead + AsyncWrite + Unpin + Send + 'static> Stream for S {}
