//! A connection's bytes, whether or not TLS lies under them.

use tokio::io::{AsyncRead, AsyncWrite};

/// A two-way stream of bytes, such as a TCP connection or TLS over one.
pub trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}
impl<S: AsyncRead + AsyncWrite + Send + Unpin> Stream for S {}
