//! The cookie that keeps a visitor on one release.
//!
//! Its value holds the time at which it ends, so that all mirrors agree on that time. It needs no
//! signature: visitors who change it choose only what they see themselves.

use std::time::Duration;

use axum::http::HeaderMap;
use jiff::Timestamp;
use lcc_model::{ProviderId, ReleaseId};

/// The cookie's name. It includes the provider, because browsers send a host's cookies to all its
/// ports, where other sites may be mirrored.
fn name(provider: ProviderId) -> String {
    format!("lcc-release-{provider}")
}

/// The value of a `Set-Cookie` header that keeps a visitor on `release` for `lifetime`.
pub fn issue(
    provider: ProviderId,
    release: ReleaseId,
    lifetime: Duration,
    now: Timestamp,
) -> String {
    let (end, seconds) = ((now + lifetime).as_millisecond(), lifetime.as_millis().div_ceil(1000));
    format!("{}={release}.{end}; Max-Age={seconds}; Path=/; HttpOnly; SameSite=Lax", name(provider))
}

/// The release that the request's cookie names, unless there is no cookie or it has ended.
pub fn read(provider: ProviderId, headers: &HeaderMap, now: Timestamp) -> Option<ReleaseId> {
    lcc_net::pages::cookies(headers, &name(provider)).find_map(|value| {
        let (release, end) = value.split_once('.')?;
        release
            .parse()
            .ok()
            .filter(|_| end.parse().is_ok_and(|end: i64| now.as_millisecond() < end))
    })
}

#[cfg(test)]
mod tests {
    use axum::http::{HeaderValue, header};

    use super::*;

    #[test]
    fn a_cookie_holds_among_others_until_its_end() {
        let (id, second) =
            (ReleaseId { number: 7, tag: 1 }, |n| Timestamp::from_second(n).unwrap());
        let issued = issue(ProviderId(1), id, Duration::from_secs(60), second(100));
        let pair = issued.split(';').next().unwrap().as_bytes();
        let line = [b"a=\xe9; lcc-release-1=junk; ", pair, b"; b=2"].concat();
        let headers =
            HeaderMap::from_iter([(header::COOKIE, HeaderValue::from_bytes(&line).unwrap())]);
        let read = |provider, now| read(ProviderId(provider), &headers, second(now));
        assert_eq!([read(1, 159), read(1, 160), read(2, 159)], [Some(id), None, None]);
    }
}
