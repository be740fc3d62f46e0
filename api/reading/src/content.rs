//! `GET /v1/content/{sha256}`: stored bytes by their hash, whole or as a delta.

use axum::extract::State;
use axum::http::{HeaderMap, HeaderValue, header};
use axum::response::Response;
use lcc_auth::Reader;
use lcc_delta::Format;
use lcc_model::Sha256;
use lcc_net::{Path, Problem, Query, openapi::Stored, range};

use crate::delta::{self, DeltaOutcome};
use crate::{bodies::whole, problems::no_base, state::Api};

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
                DeltaOutcome::Delta(response) => response,
                DeltaOutcome::Whole => whole(&api, &reader, sha256, HeaderMap::new()).await?,
                DeltaOutcome::NoBase => return Err(no_base(&old)),
            }
        }
    };
    let lifetime = if api.config.public_read {
        "public, max-age=31536000, immutable"
    } else {
        "private, max-age=31536000, immutable"
    };
    // A refused range has set `no-store`, which must stay.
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
        && let DeltaOutcome::Delta(delta) =
            delta::between(api, reader, Format::Dcz, old, sha256).await?
    {
        delta::as_coding(delta, sha256)
    } else {
        whole(api, reader, sha256, request).await?
    };
    let vary = HeaderValue::from_static("accept-encoding, available-dictionary");
    response.headers_mut().insert(header::VARY, vary);
    Ok(response)
}
