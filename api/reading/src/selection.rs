//! Reading a selection from a request. Every form of output takes the same filters.

use axum::http::StatusCode;
use jiff::Timestamp;
use lcc_auth::Reader;
use lcc_model::{DocumentUrl, Invalid, MediaPattern, ProviderId, time};
use lcc_net::{Params, Problem};
use lcc_store::{Cursors, Expired, Selection};

/// What [`take`] reads, for the OpenAPI document.
#[derive(utoipa::IntoParams)]
#[into_params(parameter_in = Query)]
#[expect(dead_code, reason = "only its description is used")]
pub struct Filters {
    provider: Option<ProviderId>,
    /// The start of the documents' URLs.
    prefix: Option<String>,
    url: Option<DocumentUrl>,
    #[param(inline)]
    mime: Option<MediaPattern>,
    /// Of the form `type:stuff`.
    subtype: Option<String>,
    /// A time, such as `2026-01-31T12:00:00Z`.
    changed_after: Option<String>,
    /// The cursor of an earlier answer. Without it, from the start.
    since: Option<String>,
}

/// What [`take_limit`] reads, on a route that streams.
#[derive(utoipa::IntoParams)]
#[into_params(parameter_in = Query)]
#[expect(dead_code, reason = "only its description is used")]
pub struct Limit {
    /// Without it, everything
    #[param(format = "uint64", minimum = 1)]
    limit: Option<u64>,
}

/// The same on a route that gives pages.
#[derive(utoipa::IntoParams)]
#[into_params(parameter_in = Query)]
#[expect(dead_code, reason = "only its description is used")]
pub struct PageLimit {
    /// 1,000 by default; 10,000 at most
    #[param(format = "uint64", minimum = 1)]
    limit: Option<u64>,
}

/// The filters, narrowed to what the reader may see, and the cursor.
pub fn take(params: &mut Params, reader: &Reader) -> Result<(Selection, Cursors), Problem> {
    let selection = Selection {
        providers: take_providers(params, reader)?,
        prefix: params.take_with("prefix", prefix)?,
        url: params.take("url")?,
        mime: params.take("mime")?,
        subtype: params.take_with("subtype", subtype)?,
        changed_after: params
            .take_with("changed_after", |text| time::parse_typed(text, Timestamp::now()))?,
        ..Selection::default()
    };
    Ok((selection, params.take("since")?.unwrap_or_default()))
}

pub fn take_providers(
    params: &mut Params,
    reader: &Reader,
) -> Result<Option<Vec<ProviderId>>, Problem> {
    match params.take("provider")? {
        Some(provider) => reader.may_read(provider).map(|()| Some(vec![provider])),
        None => Ok(reader.providers().map(Vec::from)),
    }
}

pub fn take_limit(params: &mut Params) -> Result<Option<usize>, Problem> {
    params.take_with("limit", |text| {
        text.parse()
            .ok()
            .filter(|limit| *limit > 0)
            .ok_or_else(|| Invalid::new(text, "a whole number from 1 up"))
    })
}

/// Written as the stored URLs are, so that `HTTP://Example.org/é` matches.
fn prefix(text: &str) -> Result<String, Invalid> {
    text.parse().map(|url: DocumentUrl| url.to_string())
}

fn subtype(text: &str) -> Result<String, Invalid> {
    let fits = text.contains(':') && !text.contains(char::is_control);
    if fits {
        Ok(text.to_owned())
    } else {
        Err(Invalid::new(text, "a subtype, which has the form type:stuff"))
    }
}

pub fn gone(expired: Expired) -> Problem {
    let advice = "start again without `since`, and drop whatever that first read does not list";
    Problem::new(StatusCode::GONE, format_args!("{expired}; {advice}"))
}
