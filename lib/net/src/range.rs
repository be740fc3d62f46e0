//! Conditional and partial requests for a body that never changes (RFC 9110, sections 13 and 14).

use std::ops::Range;

use axum::body::Body;
use axum::http::{HeaderMap, HeaderName, HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use lcc_model::Sha256;

use crate::Problem;

/// What a request's conditions and range ask for.
#[derive(Debug, Clone, PartialEq, Eq)]
enum Wanted {
    /// `If-Match` names other bytes.
    Other,
    NotModified,
    Whole,
    Part(Range<u64>),
    /// The range begins beyond the end of the body.
    Unsatisfiable,
}

/// The strong entity tag of the bytes with this hash.
pub fn etag(sha256: &Sha256) -> String {
    format!("\"{sha256}\"")
}

/// True if `If-None-Match` names `etag`.
pub fn is_unmodified(request: &HeaderMap, etag: &str) -> bool {
    tags(request, header::IF_NONE_MATCH)
        .any(|tag| tag == "*" || tag.trim_start_matches("W/") == etag)
}

/// Answers `request` for the `size` bytes with this hash. `read` gives a range of them.
///
/// A 304 names no type, since it would replace the one that a cache has stored.
pub fn respond<E>(
    request: &HeaderMap,
    sha256: &Sha256,
    size: u64,
    content_type: HeaderValue,
    read: impl FnOnce(Range<u64>) -> Result<Body, E>,
) -> Result<Response, E> {
    let etag = etag(sha256);
    let (status, range, place) = match wanted(request, &etag, size) {
        Wanted::Whole => (StatusCode::OK, 0..size, None),
        Wanted::Part(range) => {
            let place = format!("bytes {}-{}/{size}", range.start, range.end - 1);
            (StatusCode::PARTIAL_CONTENT, range, Some([(header::CONTENT_RANGE, place)]))
        }
        Wanted::NotModified => {
            return Ok((StatusCode::NOT_MODIFIED, [(header::ETAG, etag)]).into_response());
        }
        Wanted::Other => {
            let detail = format_args!("If-Match does not name the body's ETag, {etag}");
            return Ok(Problem::new(StatusCode::PRECONDITION_FAILED, detail).into_response());
        }
        Wanted::Unsatisfiable => {
            let detail = format_args!("the body has {size} bytes");
            let problem = Problem::new(StatusCode::RANGE_NOT_SATISFIABLE, detail);
            let place = [(header::CONTENT_RANGE, format!("bytes */{size}"))];
            return Ok((place, problem).into_response());
        }
    };
    let described = [
        (header::CONTENT_LENGTH, (range.end - range.start).into()),
        (header::CONTENT_TYPE, content_type),
        (header::ACCEPT_RANGES, HeaderValue::from_static("bytes")),
        (header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff")),
    ];
    Ok((status, described, [(header::ETAG, etag)], place, read(range)?).into_response())
}

/// The entity tags in every header of this name.
fn tags(request: &HeaderMap, name: HeaderName) -> impl Iterator<Item = &str> {
    let lines = request.get_all(name).into_iter();
    lines.flat_map(|line| line.to_str().unwrap_or_default().split(',')).map(str::trim)
}

fn wanted(request: &HeaderMap, etag: &str, size: u64) -> Wanted {
    let text = |name| request.get(name).map(|value| value.to_str().unwrap_or_default());
    if request.contains_key(header::IF_MATCH)
        && !tags(request, header::IF_MATCH).any(|tag| tag == "*" || tag == etag)
    {
        return Wanted::Other;
    }
    if is_unmodified(request, etag) {
        return Wanted::NotModified;
    }
    let range =
        text(header::RANGE).filter(|_| text(header::IF_RANGE).is_none_or(|tag| tag == etag));
    // Several ranges, a malformed one, or one of an empty body may be answered with the whole.
    match range.filter(|_| size > 0).and_then(|range| one_range(range, size)) {
        None => Wanted::Whole,
        Some(range) if range.is_empty() => Wanted::Unsatisfiable,
        Some(range) => Wanted::Part(range),
    }
}

/// Parses a `Range` header that names a single range, and cuts the range to `size`.
fn one_range(text: &str, size: u64) -> Option<Range<u64>> {
    let (first, last) = text.trim().strip_prefix("bytes=")?.split_once('-')?;
    if first.is_empty() {
        return Some(size.saturating_sub(last.parse().ok()?)..size);
    }
    let (first, last): (u64, _) =
        (first.parse().ok()?, if last.is_empty() { u64::MAX } else { last.parse().ok()? });
    (first <= last).then(|| first..last.saturating_add(1).min(size))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn conditions_go_before_a_range() {
        for (conditions, expected) in [
            (&[("if-match", r#""y", "x""#)][..], Wanted::Part(2..10)),
            (&[("if-match", r#"W/"x""#)], Wanted::Other),
            (&[("if-none-match", r#""y""#), ("if-none-match", r#"W/"x""#)], Wanted::NotModified),
            (&[("if-range", r#""y""#)], Wanted::Whole),
        ] {
            let fields = conditions.iter().chain(&[("range", "bytes=2-")]);
            let request =
                fields.map(|(name, value)| (name.parse().unwrap(), value.parse().unwrap()));
            assert_eq!(wanted(&request.collect(), "\"x\"", 10), expected, "{conditions:?}");
        }
    }

    #[test]
    fn ranges_are_read_as_the_standard_says() {
        for (range, expected) in [
            ("bytes=2-4", Wanted::Part(2..5)),
            ("bytes=2-", Wanted::Part(2..10)),
            ("bytes=2-99", Wanted::Part(2..10)),
            ("bytes=-3", Wanted::Part(7..10)),
            ("bytes=-99", Wanted::Part(0..10)),
            ("bytes=10-", Wanted::Unsatisfiable),
            ("bytes=-0", Wanted::Unsatisfiable),
            ("bytes=4-2", Wanted::Whole),
            ("bytes=0-1,4-5", Wanted::Whole),
        ] {
            let headers = HeaderMap::from_iter([(header::RANGE, range.parse().unwrap())]);
            assert_eq!(wanted(&headers, "\"x\"", 10), expected, "{range}");
        }
    }
}
