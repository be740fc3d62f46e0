//! Deltas between versions: asked for by a parameter, by RFC 9842's headers, or with signatures.

pub mod batch;
mod maker;

use axum::extract::{Request, State};
use axum::http::{HeaderMap, HeaderName, HeaderValue, header};
use axum::response::{IntoResponse, Response};
use base64::{Engine, engine::general_purpose::STANDARD};
use lcc_auth::Reader;
use lcc_delta::{Format, Signatures};
use lcc_model::{Invalid, Sha256};
use lcc_net::{NoQuery, Path, Problem, openapi::Binary, range};

use crate::{bodies, encoding, problems, state::Api};
pub use maker::{Delta, DeltaInput, Maker};

const AVAILABLE_DICTIONARY: HeaderName = HeaderName::from_static("available-dictionary");

/// What came of asking for a delta.
pub enum DeltaOutcome {
    Delta(Response),
    /// The whole body is smaller, or the cache is too busy.
    Whole,
    /// The cache does not hold the old version.
    NoBase,
}

/// Parses the `format` parameter.
pub fn format(text: &str) -> Result<Format, Invalid> {
    match text {
        "gdiff" => Ok(Format::Gdiff),
        "dcz" => Ok(Format::Dcz),
        _ => Err(Invalid::new(text, "gdiff or dcz")),
    }
}

/// The delta between two stored bodies. Both are looked up first, so that even a cached delta goes
/// only to a reader that may read them.
pub async fn between(
    api: &Api,
    reader: &Reader,
    format: Format,
    old: Sha256,
    new: Sha256,
) -> Result<DeltaOutcome, Problem> {
    let new = bodies::open(api, reader, new).await?.ok_or_else(|| problems::not_held(&new))?;
    let Some(old) = bodies::open(api, reader, old).await? else { return Ok(DeltaOutcome::NoBase) };
    let delta = api.deltas.between(format, old.into(), new.into()).await;
    Ok(respond(api, reader, delta, format)?.map_or(DeltaOutcome::Whole, DeltaOutcome::Delta))
}

/// A delta from the version whose signature list is sent
#[utoipa::path(post, path = "/v1/content/{sha256}", params(("sha256" = Sha256, Path)),
    request_body(content = inline(Binary), content_type = "application/octet-stream"),
    responses(
        (status = 200, description = "A delta, or the whole body if that is smaller",
            content(("application/gdiff"), ("application/octet-stream"))),
    ))]
pub async fn for_signatures(
    State(api): State<Api>,
    reader: Reader,
    Path(sha256): Path<String>,
    _: NoQuery,
    request: Request,
) -> Result<Response, Problem> {
    let sha256 = sha256.parse().map_err(Problem::bad_request)?;
    let base = Signatures::decode(&lcc_net::body(request, Signatures::MAX_ENCODED).await?)
        .map_err(|fault| {
            Problem::bad_request(format_args!("the body is no signature list: {fault}"))
        })?;
    let new =
        bodies::open(&api, &reader, sha256).await?.ok_or_else(|| problems::not_held(&sha256))?;
    match respond(&api, &reader, api.deltas.for_signatures(base, new.into()).await, Format::Gdiff)?
    {
        Some(response) => Ok(response),
        None => bodies::whole(&api, &reader, sha256, HeaderMap::new()).await,
    }
}

/// The response for a delta. `None` if no delta was made, or if its reader has no room for it: the
/// whole body needs less memory.
pub fn respond(
    api: &Api,
    reader: &Reader,
    delta: std::io::Result<Option<Delta>>,
    format: Format,
) -> Result<Option<Response>, Problem> {
    let media_type = match format {
        Format::Gdiff => "application/gdiff",
        Format::Dcz => "application/vnd.lcc.dcz",
    };
    Ok(delta.map_err(problems::unreadable_stream)?.and_then(|delta| {
        let (length, body) = match delta {
            Delta::Small(bytes) => {
                let length = bytes.len() as u64;
                let room = Some(api.answers.room(&reader.party, length))
                    .filter(|it| it.bytes() == length)?;
                (length, room.fill(bytes).into())
            }
            Delta::Large(scratch) => (scratch.size, scratch.into_body()),
        };
        Some(
            (
                bodies::SANDBOX_HEADERS,
                [(header::CONTENT_TYPE, media_type)],
                [(header::CONTENT_LENGTH, length)],
                body,
            )
                .into_response(),
        )
    }))
}

/// The version that a client offers as a dictionary for dcz. The offer is ignored with `Range` or
/// `If-Match`: a range counts in the plain bytes, and only they have a strong tag.
pub fn dictionary(request: &HeaderMap) -> Option<Sha256> {
    let offer = request.get(AVAILABLE_DICTIONARY)?.to_str().ok()?;
    let hash = STANDARD.decode(offer.trim().strip_prefix(':')?.strip_suffix(':')?).ok()?;
    let needs_plain = request.contains_key(header::RANGE) || request.contains_key(header::IF_MATCH);
    let usable = encoding::accepts(request, "dcz") && !needs_plain;
    hash.try_into().ok().filter(|_| usable).map(Sha256)
}

/// Makes a dcz delta stand for the body itself, under a content coding.
pub fn as_coding(mut delta: Response, sha256: Sha256) -> Response {
    let headers = delta.headers_mut();
    headers.insert(header::CONTENT_TYPE, bodies::OCTET_STREAM);
    headers.insert(header::CONTENT_ENCODING, HeaderValue::from_static("dcz"));
    headers.extend(
        HeaderValue::try_from(format!("W/{}", range::etag(&sha256)))
            .ok()
            .map(|tag| (header::ETAG, tag)),
    );
    delta
}
