//! Turns a response into a page: decoded, hashed and typed.

use std::io::{BufRead, BufReader, Read};

use http::HeaderMap;
use jiff::Timestamp;
use lcc_io::try_unblock;
use lcc_model::{ContentType, Digests, Hasher, MediaType, ResponseHead, Validators, WebUrl};

use crate::body::{Body, Collector, Limits, rewind};
use crate::decode::{self, Coding};
use crate::{Failure, headers, noindex};

/// The largest body that is decoded and hashed on the async thread. Up to this size, a hop to
/// another thread would cost about as much as the work.
const INLINE: u64 = 256 << 10;
/// How much of a body in a file is searched for its type and its robots tag.
const START: u64 = 1 << 20;

/// A fetched body, decoded, with what the response said about it.
#[derive(Debug)]
pub struct Page {
    pub body: Body,
    pub digests: Digests,
    /// The type that the site named, or a guess if it named none.
    pub content_type: ContentType,
    /// What makes the next request conditional. Empty if the response's validators can't be
    /// trusted, or belong to the target of a redirect.
    pub validators: Validators,
    /// The time in `Last-Modified`.
    pub modified: Option<Timestamp>,
    /// True if the page asks to be left out of search results.
    pub noindex: bool,
    /// `None` if the page came through a robot or multiplexer that does not pass it on.
    pub response: Option<ResponseHead>,
}

impl Page {
    /// Makes a page of a body as it came over the `wire`.
    pub(crate) async fn read(
        url: WebUrl,
        headers: HeaderMap,
        wire: Body,
        limits: &Limits,
    ) -> Result<Self, Failure> {
        let codings = decode::codings(&headers)?;
        if matches!(&wire, Body::Memory(bytes) if bytes.len() as u64 <= INLINE) {
            if codings.is_empty() {
                return Self::describe(&url, &headers, wire);
            }
            let small = Limits { max_body: limits.max_body.min(INLINE), ..limits.clone() };
            match decoded(&wire, &codings, small) {
                Err(Failure::TooLarge { .. }) => {}
                body => return Self::describe(&url, &headers, body?),
            }
        }
        let limits = limits.clone();
        try_unblock(move || {
            let body = if codings.is_empty() { wire } else { decoded(&wire, &codings, limits)? };
            Self::describe(&url, &headers, body)
        })
        .await?
    }

    /// Hashes a decoded body, and works out the other fields.
    fn describe(url: &WebUrl, headers: &HeaderMap, body: Body) -> Result<Self, Failure> {
        let mut file_start = Vec::new();
        let (digests, start) = match &body {
            Body::Memory(bytes) => (Digests::of(bytes), bytes),
            Body::File(file) => {
                rewind(file)?;
                file.take(START).read_to_end(&mut file_start).map_err(Failure::scratch)?;
                let digests = hash(file_start.chain(file)).map_err(Failure::scratch)?;
                rewind(file)?;
                (digests, &file_start)
            }
        };
        let content_type = headers::content_type(headers).unwrap_or_else(|| guess_type(url, start));
        let is_html = matches!(content_type.mime.as_str(), "text/html" | "application/xhtml+xml");
        let noindex = headers::all(headers, "x-robots-tag").any(noindex::in_header)
            || (is_html && noindex::in_html(start));
        let modified = headers::modified(headers);
        let validators = headers::validators(headers, modified);
        Ok(Self { body, digests, content_type, validators, modified, noindex, response: None })
    }
}

fn decoded(wire: &Body, codings: &[Coding], limits: Limits) -> Result<Body, Failure> {
    let limit = limits.max_body;
    let mut collector = Collector::new(limits, 0)?;
    let wire: Box<dyn Read> = match wire {
        Body::Memory(bytes) => Box::new(bytes.as_slice()),
        Body::File(file) => {
            rewind(file)?;
            Box::new(file)
        }
    };
    decode::stream(wire, codings, limit, |piece| collector.push(piece))?;
    Ok(collector.finish())
}

fn hash(body: impl Read) -> std::io::Result<Digests> {
    let mut body = BufReader::with_capacity(128 << 10, body);
    let mut hasher = Hasher::default();
    while !body.fill_buf()?.is_empty() {
        hasher.update(body.buffer());
        body.consume(body.buffer().len());
    }
    Ok(hasher.finish())
}

/// Guesses a type. HTML is told by its first bytes, whatever script made it. For other types, the
/// name in the URL comes first.
fn guess_type(url: &WebUrl, start: &[u8]) -> ContentType {
    let start = &start[..start.len().min(512)];
    let text = start.strip_prefix(b"\xef\xbb\xbf").unwrap_or(start).trim_ascii_start();
    let text = text.to_ascii_lowercase();
    let begins = |marks: &[&str]| marks.iter().any(|mark| text.starts_with(mark.as_bytes()));
    let mime = match mime_guess::from_path(url.path()).first_raw() {
        _ if begins(&["<!doctype html", "<html", "<head", "<body"]) => "text/html",
        Some(by_name) => by_name,
        None if begins(&["<?xml"]) => "application/xml",
        None if begins(&["%pdf-"]) => "application/pdf",
        None if start.iter().any(|byte| matches!(byte, 0..=8 | 14..=26)) => {
            "application/octet-stream"
        }
        None if url.path().ends_with('/') => "text/html",
        None => "text/plain",
    };
    ContentType { mime: MediaType::from_stored(mime.to_ascii_lowercase()), charset: None }
}
