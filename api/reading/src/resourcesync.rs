//! ResourceSync 1.1: a source description, one capability list, resource lists and a change list.
//!
//! A resource is at `/resourcesync/r/ID`. The lists take the feed's filters.

use std::{io, iter, ops::Range};

use axum::body::Body;
use axum::extract::{RawQuery, State};
use axum::http::{HeaderMap, header};
use axum::response::{IntoResponse, Response};
use jiff::Timestamp;
use lcc_auth::{Party, Reader};
use lcc_catalog::{FeedEntry, Selection};
use lcc_io::Permit;
use lcc_model::{Change, Invalid, Rendition};
use lcc_net::{NoQuery, Path, Problem, Query, Routes, openapi::Stored};
use lcc_store::StoreReader;
use lcc_xml_schemas::write::escaped;
use utoipa_axum::routes;

use crate::problems::cursor_expired;
use crate::{
    document, export::permit, listing::Listing, selection, state::Api, streaming::blocking_body,
};

/// The sitemap format's limit on the entries of one list.
const MOST_ENTRIES: u64 = 50_000;
/// The sitemap format's limit on the size of one list.
const MOST_BYTES: u64 = 50_000_000;

/// An upper bound on an entry's size. It is at least an entry's share of a full list, so that one
/// sum keeps both limits.
fn weight(url_length: u64) -> u64 {
    // Any character of the URL may be an `&`, which takes five.
    (600 + 5 * url_length).max(MOST_BYTES / MOST_ENTRIES)
}

fn weight_of(item: &FeedEntry) -> u64 {
    weight(item.change.url().as_str().len() as u64)
}

pub fn routes() -> Routes<Api> {
    Routes::about("ResourceSync")
        .with(routes!(description))
        .with(routes!(capabilities))
        .with(routes!(resource_list))
        .with(routes!(change_list))
        .with(routes!(resource))
}

/// The cache's address, as it stands in XML.
fn base(api: &Api) -> String {
    escaped(&api.config.public_url)
}

/// The start of a list: its root element, its links and its `rs:md`.
fn opening(root: &str, links: &str, metadata: &str) -> String {
    let namespaces = concat!(
        r#"xmlns="http://www.sitemaps.org/schemas/sitemap/0.9" "#,
        r#"xmlns:rs="http://www.openarchives.org/rs/terms/""#
    );
    format!(
        "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n<{root} {namespaces}>\n{links}<rs:md {metadata}/>\n"
    )
}

fn link(rel: &str, href: &str) -> String {
    format!("<rs:ln rel=\"{rel}\" href=\"{href}\"/>\n")
}

/// The link from a list to the capability list.
fn up(base: &str) -> String {
    link("up", &format!("{base}/resourcesync/capabilitylist.xml"))
}

fn xml(body: impl Into<Body>) -> Response {
    (
        [(header::CONTENT_TYPE, "application/xml"), (header::X_CONTENT_TYPE_OPTIONS, "nosniff")],
        body.into(),
    )
        .into_response()
}

/// A document that only points to other `lists`.
fn pointers(base: &str, links: &str, capability: &str, lists: &[&str]) -> Response {
    let pointer = |list| {
        format!(
            "<url><loc>{base}/resourcesync/{list}.xml</loc><rs:md capability=\"{list}\"/></url>\n"
        )
    };
    let opening = opening("urlset", links, &format!("capability=\"{capability}\""));
    xml(opening + &lists.iter().map(pointer).collect::<String>() + "</urlset>\n")
}

/// The source description
#[utoipa::path(get, path = "/.well-known/resourcesync",
    responses((status = 200, description = "A sitemap", content_type = "application/xml")))]
async fn description(State(api): State<Api>, _: Reader, _: NoQuery) -> Response {
    pointers(&base(&api), "", "description", &["capabilitylist"])
}

/// The capability list
#[utoipa::path(get, path = "/resourcesync/capabilitylist.xml",
    responses((status = 200, description = "A sitemap", content_type = "application/xml")))]
async fn capabilities(State(api): State<Api>, _: Reader, _: NoQuery) -> Response {
    let base = base(&api);
    pointers(
        &base,
        &link("up", &format!("{base}/.well-known/resourcesync")),
        "capabilitylist",
        &["resourcelist", "changelist"],
    )
}

/// A range of documents' ids.
type Ids = Range<u64>;

lcc_net::query! {
    struct PartQuery {
        /// A part that the index names
        #[param(value_type = Option<String>)]
        ids: Option<Ids> = id_range,
    }
}

/// The resource list, or an index of them
#[utoipa::path(get, path = "/resourcesync/resourcelist.xml",
    params(selection::Filters, PartQuery),
    responses(
        (status = 200, description = "A sitemap", content_type = "application/xml"),
        (status = 410, description = "The cursor has expired: start again without `since`"),
    ))]
async fn resource_list(
    State(api): State<Api>,
    reader: Reader,
    RawQuery(query): RawQuery,
    Query(mut params): Query,
) -> Result<Response, Problem> {
    let PartQuery { ids } = PartQuery::take(&mut params)?;
    let (selection, since) = selection::take_bytes(&mut params, &reader)?;
    params.finish()?;
    let since = since.spread(1).map_err(cursor_expired)?[0];
    let (base, permit, is_part) = (base(&api), permit(&api, &reader.party)?, ids.is_some());
    let selection = Selection { ids, live_only: true, ..selection };
    let metadata = format!("capability=\"resourcelist\" at=\"{}\"", Timestamp::now());

    let list = api.store.run_heavy_for(&reader.party, move |store| {
        let (mut total, limit) = (0, if is_part { usize::MAX } else { MOST_ENTRIES as usize });
        let listing = Listing::make(store, &selection, since, head(store), limit, |item| {
            total += weight_of(item)
        })?;
        if !is_part && (listing.more || total > MOST_BYTES) {
            return index(store, &base, query, &metadata).map_err(Problem::storage);
        }
        let index = if is_part {
            link("index", &format!("{base}/resourcesync/resourcelist.xml"))
        } else {
            String::new()
        };
        let opening = opening("urlset", &(up(&base) + &index), &metadata);
        Ok(list(opening, listing, move |item| entry(&base, item, ListKind::Resources), permit))
    });
    list.await
}

/// The position of the latest change.
fn head(store: &StoreReader) -> u64 {
    *store.feed().watch(Rendition::Bytes).borrow()
}

fn id_range(text: &str) -> Result<Ids, Invalid> {
    let range =
        text.split_once('-').and_then(|(start, end)| Some(start.parse().ok()?..end.parse().ok()?));
    range.ok_or_else(|| Invalid::new(text, "a range from the index of resource lists"))
}

/// An index of resource lists, for a selection that fits in no single list. The parts are ranges of
/// ids, so a document stays in its part while the client reads the others.
fn index(
    store: &StoreReader,
    base: &str,
    query: Option<String>,
    metadata: &str,
) -> lcc_store::Result<Response> {
    let filters = query.map(|query| escaped(&format!("&{query}"))).unwrap_or_default();
    let part = |Range { start, end }| {
        format!(
            "<sitemap><loc>{base}/resourcesync/resourcelist.xml?ids={start}-{end}{filters}</loc></sitemap>\n"
        )
    };
    let parts: String =
        store.documents().id_ranges(MOST_BYTES, weight)?.into_iter().map(part).collect();
    Ok(xml(opening("sitemapindex", &up(base), metadata) + &parts + "</sitemapindex>\n"))
}

/// The change list
///
/// One list, since not every client reads an index of them. If the changes do not fit, it holds
/// the latest, and its `from` says where they begin.
#[utoipa::path(get, path = "/resourcesync/changelist.xml", params(selection::Filters),
    responses(
        (status = 200, description = "A sitemap", content_type = "application/xml"),
        (status = 410, description = "The cursor has expired: start again without `since`"),
    ))]
async fn change_list(
    State(api): State<Api>,
    reader: Reader,
    Query(mut params): Query,
) -> Result<Response, Problem> {
    let (mut selection, since) = selection::take_bytes(&mut params, &reader)?;
    params.finish()?;
    let since = since.spread(1).map_err(cursor_expired)?[0];
    let (base, permit) = (base(&api), permit(&api, &reader.party)?);
    let complete_from = (Timestamp::now() - api.config.keep_tombstones).max(Timestamp::UNIX_EPOCH);
    let mut from = selection.changed_after.map_or(complete_from, |time| time.max(complete_from));
    selection.changed_after = Some(from);

    let list = api.store.run_heavy_for(&reader.party, move |store| {
        let mut total = 0;
        let mut listing =
            Listing::make(store, &selection, since, head(store), usize::MAX, |item| {
                total += weight_of(item)
            })?;
        while total > MOST_BYTES
            && let Some(dropped) = listing.next().transpose().map_err(Problem::unavailable)?
        {
            (total, from) = (total - weight_of(&dropped), dropped.change.changed_at());
        }
        let opening =
            opening("urlset", &up(&base), &format!("capability=\"changelist\" from=\"{from}\""));
        Ok(list(opening, listing, move |item| entry(&base, item, ListKind::Changes), permit))
    });
    list.await
}

/// Streams a list, with `entry` writing each item. `permit` is held until the stream ends.
fn list(
    opening: String,
    mut listing: Listing,
    entry: impl Fn(&FeedEntry) -> String + Send + 'static,
    permit: Permit<Party>,
) -> Response {
    let party = permit.party().clone();
    let entries = iter::from_fn(move || {
        let _running = &permit;
        let piece: io::Result<String> =
            listing.by_ref().take(64).map(|item| item.map(|item| entry(&item))).collect();
        piece.map(|piece| Some(piece).filter(|piece| !piece.is_empty())).transpose()
    });
    let pieces = iter::once(Ok(opening)).chain(entries).chain([Ok("</urlset>\n".into())]);
    xml(blocking_body(pieces.map(|piece| piece.map(String::into_bytes)), Some(party)))
}

/// The two kinds of list. Only a change list says what happened to each resource.
#[derive(Clone, Copy, PartialEq, Eq)]
enum ListKind {
    Resources,
    Changes,
}

/// One `url` element of a list.
fn entry(base: &str, FeedEntry { position, id, change, .. }: &FeedEntry, kind: ListKind) -> String {
    let time = change.changed_at();
    let (event, facts) = match change {
        Change::Delete(_) => ("deleted", String::new()),
        Change::Put(put) => {
            let (md5, sha256, size, mime) =
                (put.md5, put.sha256, put.size, escaped(put.mime.as_str()));
            let facts =
                format!(" hash=\"md5:{md5} sha-256:{sha256}\" length=\"{size}\" type=\"{mime}\"");
            (if position == id { "created" } else { "updated" }, facts)
        }
    };
    let event = if kind == ListKind::Changes {
        format!(" change=\"{event}\" datetime=\"{time}\"")
    } else {
        String::new()
    };
    let origin = link("via", &escaped(change.url().as_str()));
    format!(
        "<url><loc>{base}/resourcesync/r/{id}</loc><lastmod>{time}</lastmod><rs:md{event}{facts}/>{}</url>\n",
        origin.trim_end()
    )
}

/// A resource that a list names
#[utoipa::path(get, path = "/resourcesync/r/{id}", params(("id" = u64, Path)), responses(Stored))]
async fn resource(
    State(api): State<Api>,
    reader: Reader,
    Path(id): Path<String>,
    _: NoQuery,
    request: HeaderMap,
) -> Result<Response, Problem> {
    let missing = || {
        Problem::not_found("there is no such resource; if a list named it, a later change says why")
    };
    let id: u64 = id.parse().map_err(|_| missing())?;
    let selection = Selection {
        ids: Some(id..id.saturating_add(1)),
        providers: reader.providers().map(Vec::from),
        ..Selection::default()
    };
    let found = api
        .store
        .run_for(&reader.party, |store| store.preferred_view(selection))
        .await
        .map_err(Problem::storage)?;
    document::serve(&api, &reader, &found.ok_or_else(missing)?, request).await
}
