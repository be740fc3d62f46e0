//! One document, found by its URL: its content under its own type, and its kept versions.

use axum::Json;
use axum::extract::State;
use axum::http::{HeaderMap, HeaderName, HeaderValue, header};
use axum::response::Response;
use jiff::Timestamp;
use lcc_auth::Reader;
use lcc_catalog::{OldVersion, Selection};
use lcc_model::{
    Digests, Document, DocumentUrl, Md5, MediaPattern, MediaType, ProviderId, Rendition, Sha256,
    time,
};
use lcc_net::{Params, Problem, Query, hub_links, openapi::Stored};
use lcc_store::StoreReader;
use serde::Serialize;
use utoipa::ToSchema;

use crate::selection::{self, RenditionQuery};
use crate::{content, no_markdown, state::Api};

/// The header that passes on what the site allows.
const CONTENT_SIGNAL: HeaderName = HeaderName::from_static("content-signal");

lcc_net::query! {
    /// The parameters that name one document.
    struct DocumentQuery(reader: &Reader) {
        url: DocumentUrl,
        provider: Option<ProviderId> => selection::check_provider(reader, provider),
        #[param(inline)]
        mime: Option<MediaPattern>,
    }

    struct VersionQuery {
        /// A kept version
        version: Option<Sha256>,
    }
}

#[derive(Serialize, ToSchema)]
#[schema(as = Versions)]
pub struct VersionList {
    provider: ProviderId,
    url: DocumentUrl,
    mime: MediaType,
    versions: Vec<ListedVersion>,
}

#[derive(Serialize, ToSchema)]
#[schema(as = Version)]
struct ListedVersion {
    sha256: Sha256,
    md5: Md5,
    size: u64,
    modified_at: Timestamp,
    fetched_at: Timestamp,
    /// The path at which the cache serves the bytes.
    content: String,
}

/// One document's bytes under its own media type, or its Markdown
#[utoipa::path(
    get,
    path = "/v1/document",
    params(DocumentQuery, RenditionQuery, VersionQuery),
    responses(Stored)
)]
pub async fn content(
    State(api): State<Api>,
    reader: Reader,
    Query(mut params): Query,
    request: HeaderMap,
) -> Result<Response, Problem> {
    let VersionQuery { version } = VersionQuery::take(&mut params)?;
    let rendition = RenditionQuery::take(&mut params)?.rendition.unwrap_or_default();
    if version.is_some() && !rendition.is_bytes() {
        return Err(Problem::bad_request(
            "version names bytes; /v1/content/SHA256 has earlier Markdown",
        ));
    }
    let mut document = find(&api, &reader, rendition, params).await?;
    let Some(sha256) = version else {
        let links = HeaderValue::try_from(hub_links(&api.config.public_url, document.url.as_str()));
        let mut response = serve(&api, &reader, &document, request).await?;
        // The hub delivers bytes, so Markdown is no topic of it.
        let links = links.ok().filter(|_| rendition.is_bytes());
        response.headers_mut().extend(links.map(|links| (header::LINK, links)));
        return Ok(response);
    };
    let current = document.clone();
    let kept = api.store.run_for(&reader.party, move |store| {
        store.each_shard(|shard| Ok(shard.documents().version_with(&current, &sha256)?))
    });
    let kept =
        kept.await.map_err(Problem::storage)?.into_iter().flatten().next().ok_or_else(|| {
            Problem::not_found("that version is not kept; /v1/versions lists those that are")
        })?;
    (document.sha256, document.modified_at) = (sha256, kept.modified_at);
    serve(&api, &reader, &document, request).await
}

/// One document's kept versions
#[utoipa::path(get, path = "/v1/versions", params(DocumentQuery),
    responses((status = 200, description = "The newest first", body = VersionList)))]
pub async fn versions(
    State(api): State<Api>,
    reader: Reader,
    Query(params): Query,
) -> Result<Json<VersionList>, Problem> {
    let document = find(&api, &reader, Rendition::Bytes, params).await?;
    let Document { provider, url, mime, .. } = document.clone();
    let versions =
        api.store.run_for(&reader.party, move |store| versions_of(store, &document, usize::MAX));
    let versions = versions.await.map_err(Problem::storage)?;
    let describe =
        |OldVersion { digests: Digests { sha256, md5, size }, modified_at, fetched_at }| {
            let content = format!("/v1/content/{sha256}");
            ListedVersion { sha256, md5, size, modified_at, fetched_at, content }
        };
    Ok(Json(VersionList {
        provider,
        url,
        mime,
        versions: versions.into_iter().map(describe).collect(),
    }))
}

/// A document's bytes under its own media type.
pub async fn serve(
    api: &Api,
    reader: &Reader,
    document: &Document,
    request: HeaderMap,
) -> Result<Response, Problem> {
    let mut response = content::serve(api, reader, document.sha256, request).await?;
    // A 304 gets these headers too, since the same bytes may now have another charset.
    if !response.status().is_client_error() {
        let described = [
            (header::CONTENT_TYPE, Some(document.content_type())),
            (header::LAST_MODIFIED, time::http_date(document.modified_at)),
            (CONTENT_SIGNAL, Some(document.usage.to_string()).filter(|usage| !usage.is_empty())),
        ];
        for (name, value) in described {
            if let Some(Ok(value)) = value.map(HeaderValue::try_from) {
                response.headers_mut().insert(name, value);
            }
        }
    }
    Ok(response)
}

/// The document that the [`DocumentQuery`] names.
async fn find(
    api: &Api,
    reader: &Reader,
    rendition: Rendition,
    mut params: Params,
) -> Result<Document, Problem> {
    let DocumentQuery { url, provider, mime } = DocumentQuery::take(&mut params, reader)?;
    let providers = selection::providers(reader, provider);
    let selection = Selection { url: Some(url.clone()), providers, mime, ..Selection::default() };
    params.finish()?;
    let found = api.store.run_for(&reader.party, move |store| {
        let Some(document) = store.preferred_view(selection.clone()).map_err(Problem::storage)?
        else {
            return Err(Problem::not_found(format_args!(
                "the cache holds no such document for {url}"
            )));
        };
        if rendition.is_bytes() {
            return Ok(document);
        }
        // Of the same provider, or another could speak for a URL whose own document has no text.
        let providers = Some(vec![document.provider]);
        let markdown = store.preferred_view(Selection { rendition, providers, ..selection });
        markdown.map_err(Problem::storage)?.ok_or_else(|| no_markdown::problem(store, &document))
    });
    found.await
}

/// A document's current version, and up to `limit` earlier ones, the newest first.
pub fn versions_of(
    store: &StoreReader,
    document: &Document,
    limit: usize,
) -> lcc_store::Result<Vec<OldVersion>> {
    let Document { sha256, md5, size, modified_at, fetched_at, .. } = *document;
    let current = OldVersion { digests: Digests { sha256, md5, size }, modified_at, fetched_at };
    let earlier =
        store.each_shard(|shard| Ok(shard.documents().old_versions(document, limit)?))?;
    Ok(std::iter::once(current).chain(earlier.into_iter().flatten()).collect())
}
