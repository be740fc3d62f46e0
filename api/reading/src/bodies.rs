//! Opening a stored body for a reader, and answering with all of it or a range of it.

use std::ops::Range;

use axum::body::Bytes;
use axum::http::{HeaderMap, HeaderName, HeaderValue, header};
use axum::response::{IntoResponse, Response};
use lcc_auth::Reader;
use lcc_model::Sha256;
use lcc_net::{Problem, range};
use lcc_packs::Body;
use lcc_store::{Download, READER_TURNS};

use crate::body_cache::{self, Stamp};
use crate::problems::{not_held, unreadable};
use crate::{state::Api, streaming::download_body};

/// Headers that keep a browser from running a stored page as if it were the cache's own.
pub const SANDBOX_HEADERS: [(HeaderName, HeaderValue); 2] = [
    (header::CONTENT_SECURITY_POLICY, HeaderValue::from_static("sandbox")),
    (header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff")),
];
pub const OCTET_STREAM: HeaderValue = HeaderValue::from_static("application/octet-stream");

/// Opens the body with this hash, if a document that the reader may read holds it.
pub async fn open(api: &Api, reader: &Reader, sha256: Sha256) -> Result<Option<Body>, Problem> {
    let among = reader.providers().map(Vec::from);
    api.store
        .run_for(&reader.party, move |store| store.body(&sha256, among.as_deref()))
        .await
        .map_err(unreadable)
}

/// The bytes with this digest, as `application/octet-stream`, honouring conditions and ranges.
pub async fn whole(
    api: &Api,
    reader: &Reader,
    sha256: Sha256,
    request: HeaderMap,
) -> Result<Response, Problem> {
    // The body cache knows nothing of providers, so a reader that is limited to some bypasses it.
    let stamp = Stamp::now(&api.store).filter(|_| reader.providers().is_none());
    if let Some(bytes) = stamp.and_then(|now| api.body_cache.get(&sha256, now)) {
        return respond(sha256, Source::Small(bytes), &request);
    }
    let (api, among) = (api.clone(), reader.providers().map(Vec::from));
    READER_TURNS
        .run(&reader.party, move || {
            let body = api.store.body(&sha256, among.as_deref()).map_err(unreadable)?;
            let body = body.ok_or_else(|| not_held(&sha256))?;
            let Some(stamp) = stamp.filter(|_| body.digests().size <= body_cache::LARGEST) else {
                return respond(sha256, Source::Stored(body), &request);
            };
            let bytes = Bytes::from(body.into_bytes().map_err(unreadable)?);
            api.body_cache.put(sha256, bytes.clone(), stamp);
            respond(sha256, Source::Small(bytes), &request)
        })
        .await
}

/// A body to answer with: in memory, or still in its pack.
enum Source {
    Small(Bytes),
    Stored(Body),
}

impl Source {
    fn size(&self) -> u64 {
        match self {
            Self::Small(bytes) => bytes.len() as u64,
            Self::Stored(body) => body.digests().size,
        }
    }

    fn part(self, range: Range<u64>) -> Result<axum::body::Body, Problem> {
        match self {
            Self::Small(bytes) => Ok(bytes.slice(range.start as usize..range.end as usize).into()),
            Self::Stored(body) => stream_of(body.range(range)),
        }
    }
}

/// Answers with the part of `body` that the request asks for. It blocks if the body is in a pack.
fn respond(sha256: Sha256, body: Source, request: &HeaderMap) -> Result<Response, Problem> {
    let response = range::respond(request, &sha256, body.size(), OCTET_STREAM, |it| body.part(it))?;
    Ok((SANDBOX_HEADERS, response).into_response())
}

/// Reads the first piece now, so that damage there is an error status. Damage further on ends the
/// connection short of its `Content-Length`.
fn stream_of(body: Body) -> Result<axum::body::Body, Problem> {
    if body.digests().size <= body_cache::LARGEST {
        return Ok(body.into_bytes().map_err(unreadable)?.into());
    }
    Ok(download_body(Download::begin(body).map_err(unreadable)?))
}
