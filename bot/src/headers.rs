//! What the header fields of a request and a response mean.

use std::time::Duration;

use http::header::{self, HeaderMap, HeaderName, HeaderValue};
use jiff::Timestamp;
use lcc_model::{ContentType, Headers, MediaType, Validators, WebUrl, time::parse_http_date};
use percent_encoding::{CONTROLS, percent_encode};

use crate::{Failure, Freshness};

/// The longest validator that is kept, since the catalog holds one for every document.
const MAX_VALIDATOR: usize = 1024;
/// A cap that keeps arithmetic on `Retry-After` safe. The queue applies its own, lower one.
const MAX_RETRY_AFTER: Duration = Duration::from_secs(365 * 86_400);

fn text(headers: &HeaderMap, name: HeaderName) -> Option<&str> {
    str::from_utf8(headers.get(name)?.as_bytes()).ok()
}

fn date(headers: &HeaderMap, name: HeaderName) -> Option<Timestamp> {
    parse_http_date(text(headers, name)?)
}

/// Every value of a field that may be repeated.
pub fn all<'a>(headers: &'a HeaderMap, name: &str) -> impl Iterator<Item = &'a str> {
    headers.get_all(name).iter().filter_map(|value| str::from_utf8(value.as_bytes()).ok())
}

/// The fields that are stored with a page. The HTTP client has moved each repeat of a field up to
/// the first, which does not change their meaning (RFC 9110, section 5.3).
pub fn to_store(headers: &HeaderMap) -> Headers {
    Headers::new(headers.iter().map(|(name, value)| (name.as_str(), value.as_bytes())))
}

/// Adds to a request the fields that ask for `freshness`.
pub fn ask_for(freshness: &Freshness, headers: &mut HeaderMap) {
    let cache_control = if *freshness == Freshness::Reload { "no-cache" } else { "max-age=0" };
    headers.insert(header::CACHE_CONTROL, HeaderValue::from_static(cache_control));
    let fields = match freshness {
        Freshness::Current => return,
        Freshness::Reload => &[(header::PRAGMA, Some("no-cache"))][..],
        Freshness::Revalidate(validators) => &[
            (header::IF_NONE_MATCH, validators.etag.as_deref()),
            (header::IF_MODIFIED_SINCE, validators.last_modified.as_deref()),
        ],
    };
    for (name, value) in fields {
        if let Some(value) = value.and_then(|value| HeaderValue::from_str(value).ok()) {
            headers.insert(name, value);
        }
    }
}

/// The `Accept` that prefers one type. It takes any other, since a site may name its types
/// differently.
pub fn accept(preferred: &MediaType) -> Option<HeaderValue> {
    format!("{preferred}, */*;q=0.1").try_into().ok()
}

/// True if only the end of the connection marks the end of the body.
pub fn ends_with_connection(headers: &HeaderMap) -> bool {
    let is_chunked = |value: &str| value.to_ascii_lowercase().trim_end().ends_with("chunked");
    match all(headers, "transfer-encoding").last() {
        Some(codings) => !is_chunked(codings),
        None => !headers.contains_key(header::CONTENT_LENGTH),
    }
}

/// The response's type. As in browsers, the last valid `Content-Type` counts.
pub fn content_type(headers: &HeaderMap) -> Option<ContentType> {
    all(headers, "content-type").filter_map(|value| value.parse().ok()).last()
}

pub fn modified(headers: &HeaderMap) -> Option<Timestamp> {
    date(headers, header::LAST_MODIFIED)
}

/// The response's validators. There are none for a page that was `modified` in the second of its
/// `Date`: it could change again within that second, and many servers derive the ETag from the same
/// time.
pub fn validators(headers: &HeaderMap, modified: Option<Timestamp>) -> Validators {
    let sent = || date(headers, header::DATE).unwrap_or_else(Timestamp::now);
    if modified.is_some_and(|modified| modified.as_second() >= sent().as_second()) {
        return Validators::default();
    }
    let kept = |name| {
        let value = text(headers, name).filter(|value| (1..=MAX_VALIDATOR).contains(&value.len()));
        value.map(str::to_owned)
    };
    Validators { etag: kept(header::ETAG), last_modified: kept(header::LAST_MODIFIED) }
}

/// The wait that `Retry-After` asks for. A date is measured against the site's own clock, which may
/// differ from ours.
pub fn retry_after(headers: &HeaderMap, now: Timestamp) -> Option<Duration> {
    let value = text(headers, header::RETRY_AFTER)?;
    let seconds = value.parse::<f64>().ok().filter(|seconds| *seconds >= 0.0).or_else(|| {
        let now = date(headers, header::DATE).unwrap_or(now);
        Some(parse_http_date(value)?.duration_since(now).as_secs_f64())
    })?;
    Some(Duration::from_secs_f64(seconds.clamp(0.0, MAX_RETRY_AFTER.as_secs_f64())))
}

/// The target of a redirect from `base`. Raw bytes are escaped as they are, whatever their
/// encoding. Existing escapes are left alone, since a site may redirect between two spellings of
/// one path.
pub fn location(headers: &HeaderMap, base: &WebUrl) -> Result<WebUrl, Failure> {
    let value = (headers.get(header::LOCATION))
        .ok_or_else(|| Failure::BadRedirect("it has no Location header".into()))?;
    let reference = percent_encode(value.as_bytes(), CONTROLS).to_string();
    base.join(&reference).map_err(|invalid| Failure::BadRedirect(invalid.to_string()))
}
