//! Serving stored bytes.

use std::ops::Range;

use axum::http::{HeaderMap, HeaderName, HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::{body::Bytes, extract::State};
use lcc_auth::Reader;
use lcc_delta::Format;
use lcc_io::unblock;
use lcc_model::Sha256;
use lcc_net::{Path, Problem, Query, openapi::Stored, range};
use lcc_store::{Body, Error};

use crate::delta::{self, Found};
use crate::hot::{self, Seen};
use crate::{problems::storage, state::Api, streaming::pulled};

/// Other people's pages must not run as the cache's own.
pub const INERT: [(HeaderName, HeaderValue); 2] = [
    (header::CONTENT_SECURITY_POLICY, HeaderValue::from_static("sandbox")),
    (header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff")),
];
pub const BYTES: HeaderValue = HeaderValue::from_static("application/octet-stream");

lcc_net::query! {
    /// The parameters that ask for a delta instead of the whole body.
    struct DeltaQuery {
        /// The version that the client has
        from: Option<Sha256>,
        /// With `from`: `gdiff` or `dcz`
        #[param(value_type = Option<String>)]
        format: Option<Format> = delta::format,
    }
}

/// Stored bytes, or a delta to them
#[utoipa::path(get, path = "/v1/content/{sha256}",
    params(("sha256" = Sha256, Path), DeltaQuery), responses(Stored))]
pub async fn content(
    State(api): State<Api>,
    reader: Reader,
    Path(sha256): Path<String>,
    Query(mut params): Query,
    request: HeaderMap,
) -> Result<Response, Problem> {
    let sha256 = sha256.parse().map_err(Problem::bad_request)?;
    let DeltaQuery { from, format } = DeltaQuery::take(&mut params)?;
    params.finish()?;
    let mut response = match (from, format) {
        (None, None) => serve(&api, &reader, sha256, request).await?,
        (None, Some(_)) => return Err(Problem::bad_request("format needs from=SHA256")),
        (Some(old), format) => {
            match delta::between(&api, &reader, format.unwrap_or(Format::Gdiff), old, sha256)
                .await?
            {
                Found::Delta(response) => response,
                Found::Whole => whole(&api, &reader, sha256, HeaderMap::new()).await?,
                Found::NoBase => return Err(no_base(&old)),
            }
        }
    };
    let lifetime = if api.config.public_read {
        "public, max-age=31536000, immutable"
    } else {
        "private, max-age=31536000, immutable"
    };
    // A refusal of the range has said otherwise.
    response
        .headers_mut()
        .entry(header::CACHE_CONTROL)
        .or_insert(HeaderValue::from_static(lifetime));
    Ok(response)
}

/// Like [`whole`], but in dcz for a client that offers a version which the cache holds.
pub async fn serve(
    api: &Api,
    reader: &Reader,
    sha256: Sha256,
    request: HeaderMap,
) -> Result<Response, Problem> {
    let mut response = if let Some(old) = delta::dictionary(&request)
        && !range::is_unmodified(&request, &range::etag(&sha256))
        && let Found::Delta(delta) = delta::between(api, reader, Format::Dcz, old, sha256).await?
    {
        delta::as_coding(delta, sha256)
    } else {
        whole(api, reader, sha256, request).await?
    };
    let vary = HeaderValue::from_static("accept-encoding, available-dictionary");
    response.headers_mut().insert(header::VARY, vary);
    Ok(response)
}

pub async fn open(api: &Api, reader: &Reader, sha256: Sha256) -> Result<Option<Body>, Problem> {
    let among = reader.providers().map(Vec::from);
    api.store.run(move |store| store.body(&sha256, among.as_deref())).await.map_err(unreadable)
}

/// The bytes with this digest, as `application/octet-stream`, honouring conditions and ranges.
pub async fn whole(
    api: &Api,
    reader: &Reader,
    sha256: Sha256,
    request: HeaderMap,
) -> Result<Response, Problem> {
    // What a token may read of one provider is always looked up.
    let seen = Seen::now(&api.store).filter(|_| reader.providers().is_none());
    if let Some(bytes) = seen.and_then(|now| api.hot.get(&sha256, now)) {
        return respond(sha256, Source::Small(bytes), &request);
    }
    let (api, among) = (api.clone(), reader.providers().map(Vec::from));
    unblock(move || {
        let body = api.store.body(&sha256, among.as_deref()).map_err(unreadable)?;
        let body = body.ok_or_else(|| not_held(&sha256))?;
        let Some(seen) = seen.filter(|_| body.digests().size <= hot::LARGEST) else {
            return respond(sha256, Source::Stored(body), &request);
        };
        let bytes = Bytes::from(body.into_bytes().map_err(unreadable)?);
        api.hot.put(sha256, bytes.clone(), seen);
        respond(sha256, Source::Small(bytes), &request)
    })
    .await
}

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

/// It blocks for a stored body.
fn respond(sha256: Sha256, body: Source, request: &HeaderMap) -> Result<Response, Problem> {
    let response = range::respond(request, &sha256, body.size(), BYTES, |it| body.part(it))?;
    Ok((INERT, response).into_response())
}

/// Reads the first piece now, so that damage there is an error status. Damage further on ends the
/// connection short of its `Content-Length`.
fn stream_of(mut body: Body) -> Result<axum::body::Body, Problem> {
    let first = body.next().transpose().map_err(unreadable)?.unwrap_or_default();
    if body.is_done() {
        return Ok(first.into());
    }
    Ok(pulled(std::iter::once(Ok(first)).chain(body)))
}

pub fn not_held(sha256: &Sha256) -> Problem {
    Problem::not_found(format_args!(
        "no document holds {sha256}; if the feed named it, a later change says why"
    ))
}

fn no_base(sha256: &Sha256) -> Problem {
    Problem::not_found(format_args!(
        "the version {sha256} is not kept; POST its signature list here, or leave out `from`"
    ))
}

/// For a body that was read through [`Body::into_reader`].
pub fn unreadable_stream(error: std::io::Error) -> Problem {
    error.downcast().map_or_else(Problem::unavailable, unreadable)
}

pub fn unreadable(error: Error) -> Problem {
    if !matches!(error, Error::ContentDamaged { .. }) {
        return storage(error);
    }
    tracing::error!(%error, "run `lcc check --repair`");
    Problem::new(
        StatusCode::INTERNAL_SERVER_ERROR,
        "the stored bytes are damaged; the operator can run `lcc check --repair`",
    )
}
