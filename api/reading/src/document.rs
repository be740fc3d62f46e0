//! One document, found by its URL: its content under its own type, as it is or as it was.

use axum::extract::State;
use axum::http::{HeaderMap, HeaderName, HeaderValue, header};
use axum::response::Response;
use jiff::Timestamp;
use lcc_auth::Reader;
use lcc_catalog::Selection;
use lcc_model::{Document, DocumentUrl, MediaPattern, ProviderId, Rendition, Sha256, time};
use lcc_net::{Problem, Query, hub_links, openapi::Stored};
use lcc_store::{PageHistory, StoreReader};

use crate::history::look_up;
use crate::selection::{self, RenditionQuery};
use crate::{content, no_markdown, state::Api};

/// The header that passes on what the site allows.
const CONTENT_SIGNAL: HeaderName = HeaderName::from_static("content-signal");

/// The header that says, for `at`, when the version that is served was stored.
const STORED_AT: HeaderName = HeaderName::from_static("lcc-stored-at");

lcc_net::query! {
    /// The parameters that name one document.
    pub struct DocumentQuery(reader: &Reader) {
        url: DocumentUrl,
        provider: Option<ProviderId> => selection::check_provider(reader, provider),
        #[param(inline)]
        mime: Option<MediaPattern> [joined],
    }

    struct VersionQuery {
        /// A version that is kept, or that a release holds
        version: Option<Sha256>,
        /// The version that was current at this time, such as `2026-01-31T12:00:00Z` or `7d`
        #[param(value_type = Option<String>)]
        at: Option<Timestamp> = selection::typed_time,
    }
}

/// A URL, with what narrows the choice among its documents to those that a reader wants and may see.
#[derive(Clone)]
pub struct Wanted {
    pub url: DocumentUrl,
    providers: Option<Vec<ProviderId>>,
    mime: Option<MediaPattern>,
}

impl Wanted {
    pub fn new(DocumentQuery { url, provider, mime }: DocumentQuery, reader: &Reader) -> Self {
        Self { url, providers: selection::providers(reader, provider), mime }
    }

    /// Its documents that have any versions. It blocks.
    pub fn history(&self, store: &StoreReader) -> Result<PageHistory, Problem> {
        let found = store.page_history(&self.url, self.providers.as_deref(), self.mime.as_ref());
        found.map_err(Problem::storage)?.ok_or_else(|| self.not_held())
    }

    /// Its live document, or that one's Markdown. It blocks.
    fn current(&self, store: &StoreReader, rendition: Rendition) -> Result<Document, Problem> {
        let Self { url, providers, mime } = self.clone();
        let selection = Selection { url: Some(url), providers, mime, ..Selection::default() };
        let Some(document) = store.preferred_view(selection.clone()).map_err(Problem::storage)?
        else {
            let removed_at = self.history(store)?.live_view().removed_at;
            return Err(
                removed_at.map_or_else(|| self.not_held(), |at| look_up::removed(&self.url, at))
            );
        };
        if rendition.is_bytes() {
            return Ok(document);
        }
        // Of the same provider, or another could speak for a URL whose own document has no text.
        let providers = Some(vec![document.provider]);
        let markdown = store.preferred_view(Selection { rendition, providers, ..selection });
        markdown.map_err(Problem::storage)?.ok_or_else(|| no_markdown::problem(store, &document))
    }

    /// Its document as it was with these bytes. It blocks.
    fn with_bytes(&self, store: &StoreReader, sha256: &Sha256) -> Result<Document, Problem> {
        let found = self.history(store)?.live_view().with_bytes(sha256);
        found.map_err(Problem::unavailable)?.ok_or_else(|| {
            Problem::not_found("that version is not kept; /v1/versions lists those that are")
        })
    }

    fn not_held(&self) -> Problem {
        Problem::not_found(format_args!("the cache holds no such document for {}", self.url))
    }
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
    let VersionQuery { version, at } = VersionQuery::take(&mut params)?;
    let rendition = RenditionQuery::take(&mut params)?.rendition.unwrap_or_default();
    let wanted = Wanted::new(DocumentQuery::take(&mut params, &reader)?, &reader);
    params.finish()?;
    let (document, extra) = match (version, at) {
        (Some(_), Some(_)) => return Err(Problem::bad_request("give either version or at")),
        (Some(_), None) if !rendition.is_bytes() => {
            return Err(Problem::bad_request(
                "version names bytes; ask for earlier Markdown with at",
            ));
        }
        (Some(sha256), None) => {
            let find = move |store: &StoreReader| wanted.with_bytes(store, &sha256);
            (api.store.run_for(&reader.party, find).await?, None)
        }
        (None, Some(time)) => {
            let document = look_up::document_at(&api, &reader, wanted, rendition, time).await?;
            let stored_at = document.changed_at.to_string();
            (document, Some((STORED_AT, stored_at)))
        }
        (None, None) => {
            // The hub delivers bytes, so Markdown is no topic of it.
            let links = (header::LINK, hub_links(&api.config.public_url, wanted.url.as_str()));
            let find = move |store: &StoreReader| wanted.current(store, rendition);
            (api.store.run_for(&reader.party, find).await?, rendition.is_bytes().then_some(links))
        }
    };
    let mut response = serve(&api, &reader, &document, request).await?;
    let extra = extra.and_then(|(name, value)| Some((name, HeaderValue::try_from(value).ok()?)));
    response.headers_mut().extend(extra);
    Ok(response)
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
