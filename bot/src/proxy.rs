//! An outgoing HTTP proxy.

use std::io;

use base64::{Engine, engine::general_purpose::STANDARD};
use http::HeaderValue;
use percent_encoding::percent_decode_str;
use tokio::io::{AsyncReadExt, AsyncWriteExt};
use url::Url;

use crate::{endpoint::Endpoint, stream::Stream};

/// The most bytes in a proxy's reply to `CONNECT`.
const MAX_REPLY: usize = 16 << 10;

/// The proxy through which the operator wants every request to go.
pub struct Proxy {
    pub endpoint: Endpoint,
    /// Whether the way to the proxy itself is encrypted.
    pub is_https: bool,
    /// The value of `Proxy-Authorization`, if the proxy's URL has credentials.
    pub authorization: Option<HeaderValue>,
}

impl Proxy {
    /// Reads `[http(s)://][USER:PASSWORD@]HOST:PORT`.
    pub fn parse(text: &str) -> Option<Self> {
        let scheme = if text.contains("://") { "" } else { "http://" };
        let url = Url::parse(&format!("{scheme}{}", text.trim())).ok()?;
        if !matches!(url.scheme(), "http" | "https") {
            return None;
        }
        let authorization = match (url.username(), url.password().unwrap_or_default()) {
            ("", "") => None,
            (user, password) => {
                let pair: Vec<u8> = percent_decode_str(&format!("{user}:{password}")).collect();
                Some(format!("Basic {}", STANDARD.encode(pair)).try_into().ok()?)
            }
        };
        Some(Self {
            endpoint: Endpoint::of(&url)?,
            is_https: url.scheme() == "https",
            authorization,
        })
    }

    /// Asks the proxy at the other end of `stream` to pass bytes to and from `target`.
    pub async fn tunnel(&self, stream: &mut impl Stream, target: &Endpoint) -> io::Result<()> {
        let mut request = format!("CONNECT {target} HTTP/1.1\r\nHost: {target}\r\n").into_bytes();
        if let Some(value) = &self.authorization {
            request.extend([b"Proxy-Authorization: ", value.as_bytes(), b"\r\n"].concat());
        }
        request.extend(b"\r\n");
        stream.write_all(&request).await?;
        stream.flush().await?;

        // In TLS the client speaks first, so nothing follows the reply that could be read too soon.
        let mut reply = Vec::with_capacity(1024);
        while !reply.ends_with(b"\r\n\r\n") {
            if reply.len() > MAX_REPLY || stream.read_buf(&mut reply).await? == 0 {
                return Err(io::Error::other("its reply is not HTTP"));
            }
            if let Some(status @ [b'3'..=b'5', ..]) = reply.get(9..12) {
                return Err(io::Error::other(format!("it answered {}", status.escape_ascii())));
            }
        }
        Ok(())
    }
}
