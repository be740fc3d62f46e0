//! The parts of the web that a provider may speak for.

use std::{fmt, str::FromStr};

use percent_encoding::percent_decode_str;

use crate::{Invalid, WebUrl};

/// A folder of a site: a URL that ends in `/` and has no query.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Prefix(WebUrl);

impl Prefix {
    /// The folder in which `file` lies.
    pub fn folder_of(file: &WebUrl) -> Self {
        let folder = file.path().rsplit_once('/').map_or("", |(folder, _)| folder);
        Self(WebUrl::from_stored(format!("{}{folder}/", file.origin_str())))
    }

    pub fn url(&self) -> &WebUrl {
        &self.0
    }

    pub fn as_str(&self) -> &str {
        self.0.as_str()
    }

    /// The same folder over https.
    pub fn with_https(&self) -> Self {
        Self(WebUrl::from_stored(format!("https://{}{}", self.0.authority(), self.0.path())))
    }

    /// Whether `url` lies in this folder. An http prefix covers https on the same host too.
    pub fn contains(&self, url: &WebUrl) -> bool {
        if url.authority() != self.0.authority() || (self.0.is_https() && !url.is_https()) {
            return false;
        }
        let (folder, path) = (self.0.path(), url.path());
        folder == "/" || (starts_with_segments(path, folder) && !has_hidden_parent(path))
    }

    /// Whether `other` is this folder or lies in it, whatever their schemes.
    pub fn holds_folder(&self, other: &Self) -> bool {
        self.contains(other.with_https().url())
    }

    /// Whether a redirect to `url` stays in this folder. Many servers redirect `/docs/` to `/docs`.
    pub fn admits_redirect(&self, url: &WebUrl) -> bool {
        let as_folder = || WebUrl::from_stored(format!("{}{}/", url.origin_str(), url.path()));
        self.contains(url) || self.contains(&as_folder())
    }
}

/// True if `path` is in `folder`. It compares decoded segments, since `/~a/` and `/%7Ea/` name the
/// same folder.
fn starts_with_segments(path: &str, folder: &str) -> bool {
    let mut segments = path.split('/');
    let same = |a, b| percent_decode_str(a).eq(percent_decode_str(b));
    path.starts_with(folder)
        || (folder.split_terminator('/').all(|want| segments.next().is_some_and(|s| same(s, want)))
            && segments.next().is_some())
}

/// True if `path` has a disguised `..`. Many servers decode `..%2f` or drop `;x` before they
/// resolve a path, and so leave the folder.
fn has_hidden_parent(path: &str) -> bool {
    path.contains(['%', ';'])
        && (percent_decode_str(path).decode_utf8_lossy().split(['/', '\\']))
            .any(|segment| segment.split(';').next() == Some(".."))
}

impl FromStr for Prefix {
    type Err = Invalid;

    /// Adds the final `/` if it was left out.
    fn from_str(text: &str) -> Result<Self, Invalid> {
        let expected = "a URL prefix such as https://example.org/blog/";
        if !text.contains("://") {
            return Err(Invalid::new(text, expected));
        }
        let url: WebUrl = text.parse()?;
        if url.query().is_some() || has_hidden_parent(url.path()) {
            return Err(Invalid::new(text, expected));
        }
        let slash = if url.path().ends_with('/') { "" } else { "/" };
        Ok(Self(WebUrl::from_stored(format!("{url}{slash}"))))
    }
}

impl fmt::Display for Prefix {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

crate::serde_as_text!(Prefix);

/// The prefixes that a provider has proved, oldest first.
#[derive(Debug, Clone, Default, PartialEq, Eq, serde::Serialize)]
pub struct Scope(pub Vec<Prefix>);

impl Scope {
    pub fn contains(&self, url: &WebUrl) -> bool {
        self.0.iter().any(|prefix| prefix.contains(url))
    }

    /// Its first prefixes and the number of the others, for a message or a table.
    pub fn summary(&self) -> String {
        const NAMED: usize = 5;
        let named = self.0.iter().take(NAMED).map(Prefix::as_str).collect::<Vec<_>>().join(", ");
        match self.0.len().saturating_sub(NAMED) {
            0 => named,
            others => format!("{named} and {others} more"),
        }
    }

    /// The narrowest of the prefixes that hold `url`.
    pub fn prefix_of(&self, url: &WebUrl) -> Option<&Prefix> {
        let holding = self.0.iter().filter(|prefix| prefix.contains(url));
        holding.max_by_key(|prefix| (prefix.url().path().len(), prefix.url().is_https()))
    }
}

impl fmt::Display for Scope {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.0.iter().map(Prefix::as_str).collect::<Vec<_>>().join(", "))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn contains(prefix: &str, url: &str) -> bool {
        prefix.parse::<Prefix>().unwrap().contains(&url.parse().unwrap())
    }

    #[test]
    fn a_prefix_ends_at_a_segment_boundary() {
        for inside in ["/blog/", "/blog/a/b?c", "/%62log/a", "/blog/a%2Fb", "/blog/a..b%20c"] {
            assert!(contains("http://a.test/blog", &format!("http://a.test{inside}")), "{inside}");
        }
        for outside in [
            "/",
            "/blog",
            "/blog-old/",
            "/blog%2Fa",
            "/blog/%2e%2e/admin",
            "/blog/..%2fadmin",
            "/blog/%2e%2e%5cadmin",
            "/blog/..;/admin",
            "/?/blog/",
        ] {
            assert!(
                !contains("http://a.test/blog", &format!("http://a.test{outside}")),
                "{outside}"
            );
        }
    }

    #[test]
    fn a_redirect_may_drop_the_folders_slash_and_nothing_more() {
        let prefix: Prefix = "http://a.test/docs/".parse().unwrap();
        let admits = |path| prefix.admits_redirect(&prefix.url().join(path).unwrap());
        let paths = ["/docs", "/docs?a", "/docs-old", "/", "/doc"];
        assert_eq!(paths.map(admits), [true, true, false, false, false]);
    }

    #[test]
    fn only_the_move_to_https_changes_the_origin() {
        assert!(contains("http://a.test/", "https://a.test/x"));
        assert!(!contains("https://a.test/", "http://a.test/x"));
        assert!(!contains("http://a.test/", "http://a.test:81/x"));
        assert!(!contains("http://a.test/", "http://a.test.evil.test/"));
    }

    #[test]
    fn a_file_proves_the_folder_it_lies_in() {
        let file = "http://a.test/blog/key.txt?x=/y/".parse().unwrap();
        assert_eq!(Prefix::folder_of(&file).as_str(), "http://a.test/blog/");
    }
}
