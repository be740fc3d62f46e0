//! The number by which the tracker knows a page, however its URL is spelt.

use serde::{Deserialize, Serialize};

use crate::{Sha256, WebUrl, path_pattern};

/// A hash below [`Self::END`]. Keys are spread evenly, so a key also says at which point of each
/// period its page is rechecked.
#[derive(
    Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize,
)]
pub struct PageKey(pub i64);

impl PageKey {
    pub const END: i64 = 1 << 62;

    /// The key of a page. It ignores the scheme, the choice of escapes, the order of the
    /// parameters, and an `index.html` that stands for its folder.
    pub fn of(url: &WebUrl) -> Self {
        let path = path_pattern::canonical(url.path().as_bytes());
        let name = path.rfind('/').map_or(0, |slash| slash + 1);
        let is_index = matches!(&path[name..], "index.html" | "index.htm");
        let mut text = [url.authority(), if is_index { &path[..name] } else { &path }].concat();
        let pairs = url.query().unwrap_or_default().split('&').filter(|pair| !pair.is_empty());
        let mut pairs: Vec<_> =
            pairs.map(|pair| path_pattern::canonical(pair.as_bytes())).collect();
        pairs.sort_unstable();
        for pair in pairs {
            text.extend([" ", &pair]);
        }
        Self::of_text(&text)
    }

    /// The key of exactly this text.
    pub fn of_text(text: &str) -> Self {
        let [a, b, c, d, e, f, g, h, ..] = Sha256::of(text.as_bytes()).0;
        Self((u64::from_be_bytes([a, b, c, d, e, f, g, h]) >> 2) as i64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_spellings_of_one_page_have_one_key() {
        let key = |url: &str| PageKey::of(&url.parse().unwrap());
        for (one, other) in [
            ("http://a.example/x/", "https://a.example/x/index.html"),
            ("http://a.example/~x/%c3%a9", "http://a.example/%7Ex/é"),
            ("http://a.example/?a=1&b=2", "http://a.example/?b=2&a=1&"),
        ] {
            assert_eq!(key(one), key(other), "{one}");
        }
        for other in ["x", "X/", "x/?a", "x/myindex.html", "x%2F"] {
            assert_ne!(key("http://a.example/x/"), key(&format!("http://a.example/{other}")));
        }
    }
}
