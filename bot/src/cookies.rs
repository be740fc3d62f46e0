//! The cookies of one chain of redirects. Some sites set one, and redirect until it comes back.

use std::collections::BTreeMap;

use http::{HeaderMap, HeaderValue};
use lcc_model::WebUrl;

use crate::headers;

/// The most bytes of cookies that are kept.
const MAX_BYTES: usize = 8 << 10;

/// Cookies by the host that set them, and by name. Each goes back only to that host, on any path.
#[derive(Default, Clone, PartialEq, Eq)]
pub struct Cookies(BTreeMap<(String, String), Cookie>);

#[derive(Clone, PartialEq, Eq)]
struct Cookie {
    value: String,
    /// True if it is sent only over https.
    is_secure: bool,
}

impl Cookies {
    /// Keeps the cookies that the response from `url` sets.
    pub fn receive(&mut self, url: &WebUrl, response: &HeaderMap) {
        for line in headers::all(response, "set-cookie") {
            let mut parts = line.split(';').map(str::trim);
            let Some((name, value)) = parts.next().and_then(|pair| pair.split_once('=')) else {
                continue;
            };
            let is_secure = parts.any(|attribute| attribute.eq_ignore_ascii_case("secure"));
            if self.size() + name.len() + value.len() <= MAX_BYTES {
                let key = (url.authority().to_owned(), name.trim().to_owned());
                self.0.insert(key, Cookie { value: value.trim().to_owned(), is_secure });
            }
        }
    }

    /// The `Cookie` field of a request for `url`, if it has any.
    pub fn for_request(&self, url: &WebUrl) -> Option<HeaderValue> {
        let own = self.0.iter().filter(|((host, _), cookie)| {
            host == url.authority() && (url.is_https() || !cookie.is_secure)
        });
        let pairs: Vec<_> =
            own.map(|((_, name), cookie)| format!("{name}={}", cookie.value)).collect();
        if pairs.is_empty() { None } else { pairs.join("; ").try_into().ok() }
    }

    fn size(&self) -> usize {
        self.0.iter().map(|((_, name), cookie)| name.len() + cookie.value.len()).sum()
    }
}
