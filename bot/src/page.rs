//! Turns a response into a page: decoded, hashed and typed.

use std::io::{BufRead, BufReader, Read};

use http::HeaderMap;
use jiff::Timestamp;
use lcc_io::try_unblock;
use lcc_model::{
    ContentType, Digests, Fingerprint, Hasher, Md5, MediaType, ResponseHead, Validators, WebUrl,
};

use crate::body::{Allowance, Body, Collector};
use crate::decode::{self, Coding, Codings};
use crate::visit::Wire;
use crate::{Expected, Failure, headers, noindex};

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
    /// Makes a page of a response. `expected` is what its notice says of it.
    pub(crate) async fn read(
        wire: Wire,
        expected: Expected,
        room: Allowance,
    ) -> Result<Self, Failure> {
        let Wire { url, headers, body: wire, may_be_cut } = wire;
        let codings = Codings::of(&headers)?;
        let finish = move |body| {
            let page = Self::describe(&url, &headers, body)?;
            if may_be_cut && contradicts(&expected.noticed, &page.digests) {
                return Err(Failure::Broken("it ends before what its notice describes".into()));
            }
            Ok(page)
        };
        if matches!(&wire, Body::Memory(bytes) if bytes.len() as u64 <= INLINE) {
            let small = Allowance { max_body: room.max_body.min(INLINE), ..room.clone() };
            match document(&wire, &codings, expected.md5(), &small) {
                Err(Failure::TooLarge { .. }) => {}
                decoded => return finish(decoded?.unwrap_or(wire)),
            }
        }
        try_unblock(move || {
            finish(document(&wire, &codings, expected.md5(), &room)?.unwrap_or(wire))
        })
        .await?
    }

    /// Hashes a decoded body, and works out the other fields.
    fn describe(url: &WebUrl, headers: &HeaderMap, body: Body) -> Result<Self, Failure> {
        let mut file_start = Vec::new();
        let (digests, start) = match &body {
            Body::Memory(bytes) => (Digests::of(bytes), bytes),
            Body::File(scratch) => {
                let file = scratch.rewound()?;
                file.take(START).read_to_end(&mut file_start).map_err(Failure::scratch)?;
                let digests = hash(file_start.chain(file)).map_err(Failure::scratch)?;
                scratch.rewound()?;
                (digests, &file_start)
            }
        };
        let content_type = headers::content_type(headers).unwrap_or_else(|| guess_type(url, start));
        let is_html = content_type.mime.is_html();
        let noindex = noindex::in_headers(headers) || (is_html && noindex::in_html(start));
        let modified = headers::modified(headers);
        let validators = headers::validators(headers, modified);
        Ok(Self { body, digests, content_type, validators, modified, noindex, response: None })
    }
}

/// True if a notice's length or md5 is not that of these bytes.
fn contradicts(noticed: &Fingerprint, digests: &Digests) -> bool {
    noticed.len.is_some_and(|len| len > digests.size)
        || noticed.md5.is_some_and(|md5| md5 != digests.md5)
}

/// The document in a body. `None` if that is the body as it is. A server may call the compression of
/// a file such as `a.tar.gz` a content coding, so that stays if the `expected` md5 includes it.
fn document(
    wire: &Body,
    codings: &Codings,
    expected: Option<Md5>,
    room: &Allowance,
) -> Result<Option<Body>, Failure> {
    let transferred = match &codings.transfer[..] {
        [] => None,
        transfer => Some(decoded(wire, transfer, room)?),
    };
    let content = transferred.as_ref().unwrap_or(wire);
    if codings.content.is_empty() || (expected.is_some() && expected == Some(md5(content)?)) {
        return Ok(transferred);
    }
    decoded(content, &codings.content, room).map(Some)
}

fn md5(body: &Body) -> Result<Md5, Failure> {
    match body {
        Body::Memory(bytes) => Ok(Md5::of(bytes)),
        Body::File(scratch) => Ok(hash(scratch.rewound()?).map_err(Failure::scratch)?.md5),
    }
}

fn decoded(wire: &Body, codings: &[Coding], room: &Allowance) -> Result<Body, Failure> {
    let limit = room.max_body;
    let mut collector = Collector::new(room.clone(), 0)?;
    let wire: Box<dyn Read> = match wire {
        Body::Memory(bytes) => Box::new(bytes.as_slice()),
        Body::File(scratch) => Box::new(scratch.rewound()?),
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
