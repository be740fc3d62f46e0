//! Sends one request and reads its answer, counting the bytes that travel each way.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::{io::Read, sync::Arc, time::Duration};

use bytes::Bytes;
use lcc_model::text::excerpt;
use reqwest::StatusCode;
use reqwest::header::{CONTENT_ENCODING, HeaderMap, HeaderName, LOCATION, RETRY_AFTER};
use serde::{Deserialize, Serialize, de::DeserializeOwned};

use crate::Error;
use crate::transport::{TIMEOUT, within};

/// The largest body of an error that is read.
const MAX_PROBLEM_BYTES: usize = 64 << 10;

/// The sizes of HTTP messages, heads included. TLS and chunked coding add a little that is not
/// counted.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize)]
pub struct Traffic {
    pub bytes_sent: u64,
    pub bytes_received: u64,
}

/// The running counts behind [`Traffic`], which the clones of a client share.
#[derive(Default)]
pub struct Meter {
    sent: AtomicU64,
    received: AtomicU64,
}

impl Meter {
    pub fn read(&self) -> Traffic {
        Traffic { bytes_sent: self.sent.load(Relaxed), bytes_received: self.received.load(Relaxed) }
    }
}

/// A response whose body is still to be read.
pub struct Reply {
    response: reqwest::Response,
    meter: Arc<Meter>,
}

/// The part of the cache's JSON error that is shown to the user.
#[derive(Deserialize)]
struct Problem {
    detail: String,
}

impl Reply {
    /// Sends `request`, and returns the reply to it. Any status but a success is an error. Only the
    /// headers that `request` itself names are counted as sent.
    pub async fn to(
        request: reqwest::RequestBuilder,
        meter: &Arc<Meter>,
        timeout: Duration,
    ) -> Result<Self, Error> {
        let (client, request) = request.build_split();
        let request = request.map_err(Error::of_transport)?;
        let sent = request_size(&request);
        let response = within(timeout, client.execute(request)).await?;
        let status = response.status();
        let first_line = format!("HTTP/1.1 {status}");
        meter.sent.fetch_add(sent as u64, Relaxed);
        meter.received.fetch_add(head_size(&first_line, response.headers()) as u64, Relaxed);
        let reply = Self { response, meter: meter.clone() };
        if status.is_success() { Ok(reply) } else { Err(reply.into_error().await) }
    }

    async fn into_error(self) -> Error {
        let status = self.response.status();
        let retry_after =
            self.header(RETRY_AFTER).and_then(|text| text.parse().ok()).map(Duration::from_secs);
        let plain = match self.header(LOCATION) {
            Some(location) => format!("it has moved to {location}"),
            // A cache explains each 404 of its own.
            None if status == StatusCode::NOT_FOUND => {
                format!(
                    "Not Found; is {} a cache?",
                    self.response.url().origin().ascii_serialization()
                )
            }
            None => status.canonical_reason().unwrap_or("no reason given").to_owned(),
        };
        // A proxy in front of the cache answers in HTML, and then the status must speak for itself.
        let detail = self.json(MAX_PROBLEM_BYTES).await.map_or(plain, |Problem { detail }| detail);
        Error::of_status(status.as_u16(), excerpt(&detail, 1000).into(), retry_after)
    }

    pub fn header(&self, name: HeaderName) -> Option<&str> {
        self.response.headers().get(name)?.to_str().ok()
    }

    /// The next piece of the body as it travelled, or `None` at the end.
    pub async fn piece(&mut self) -> Result<Option<Bytes>, Error> {
        let piece = within(TIMEOUT, self.response.chunk()).await?;
        self.meter.received.fetch_add(piece.as_ref().map_or(0, Bytes::len) as u64, Relaxed);
        Ok(piece)
    }

    /// Reads and decompresses the whole body. One that is longer than `limit` bytes is an error.
    pub async fn bytes(mut self, limit: usize) -> Result<Vec<u8>, Error> {
        let mut body = Vec::new();
        while body.len() <= limit
            && let Some(piece) = self.piece().await?
        {
            body.extend_from_slice(&piece);
        }
        if body.len() <= limit && self.header(CONTENT_ENCODING) == Some("zstd") {
            let packed = std::mem::take(&mut body);
            zstd::Decoder::with_buffer(&packed[..])
                .and_then(|decoder| decoder.take(limit as u64 + 1).read_to_end(&mut body))
                .map_err(|error| Error::Malformed(error.to_string()))?;
        }
        if body.len() > limit {
            return Err(Error::Malformed(format!("it is longer than {limit} bytes")));
        }
        Ok(body)
    }

    pub async fn json<T: DeserializeOwned>(self, limit: usize) -> Result<T, Error> {
        serde_json::from_slice(&self.bytes(limit).await?)
            .map_err(|error| Error::Malformed(error.to_string()))
    }
}

/// The length of `request` in HTTP/1.1.
fn request_size(request: &reqwest::Request) -> usize {
    let (url, body) = (request.url(), request.body().and_then(reqwest::Body::as_bytes));
    let target = &url.as_str()[url.origin().ascii_serialization().len()..];
    let mut start = format!("{} {target} HTTP/1.1\r\nhost: {}", request.method(), url.authority());
    start.extend(body.map(|body| format!("\r\ncontent-length: {}", body.len())));
    head_size(&start, request.headers()) + body.map_or(0, <[u8]>::len)
}

/// The length of an HTTP head that has the lines `start` and then `headers`.
fn head_size(start: &str, headers: &HeaderMap) -> usize {
    let lines = headers.iter().map(|(name, value)| name.as_str().len() + value.len() + 4);
    start.len() + lines.sum::<usize>() + 4
}
