//! The path of each of a provider's documents under `/drp/PROVIDER/`, and the way back.
//!
//! A path is the URL without the provider's first prefix. Its other prefixes, and the https twins
//! of those in http, are the folders `~1`, `~2` and so on. A document that cannot have its plain
//! name gets `~` and its id added.

use lcc_model::{DocumentUrl, Scope};

/// The file name of a URL that ends in a slash.
const INDEX: &str = "index.html";

/// The URL prefixes under which a provider's documents have paths, numbered from 0.
pub struct Roots(Vec<String>);

impl Roots {
    pub fn of(scope: &Scope) -> Self {
        let twin = |prefix: &str| prefix.strip_prefix("http:").map(|rest| format!("https:{rest}"));
        let roots = scope.0.iter().flat_map(|it| [Some(it.to_string()), twin(it.as_str())]);
        Self(roots.flatten().collect())
    }

    pub fn iter(&self) -> impl Iterator<Item = (usize, &str)> {
        self.0.iter().map(String::as_str).enumerate()
    }

    /// The first root that `url` lies under, and the rest of it.
    pub fn split<'u>(&self, url: &'u DocumentUrl) -> Option<(usize, &'u str)> {
        self.iter().find_map(|(number, root)| Some((number, url.as_str().strip_prefix(root)?)))
    }

    /// A document's path. `is_shadowed` says that another document has its plain name.
    pub fn path(&self, url: &DocumentUrl, id: u64, is_shadowed: bool) -> String {
        let Some((number, rest)) = self.split(url) else { return unrooted_path(id) };
        let (path, query) = rest.split_once('?').map_or((rest, None), |(a, b)| (a, Some(b)));
        let file = if path.is_empty() || path.ends_with('/') { INDEX } else { "" };
        let path = format!("{}{path}{file}", folder(number));
        if !is_shadowed && query.is_none() && !path.split('/').any(str::is_empty) {
            return path;
        }
        let parts: Vec<_> = path.split('/').filter(|part| !part.is_empty()).collect();
        format!("{}~{id}", parts.join("/"))
    }

    /// The URLs whose plain name is `path`, the one with the better claim first.
    pub fn urls(&self, path: &str) -> Vec<DocumentUrl> {
        let url = |(number, root)| Some(format!("{root}{}", path.strip_prefix(&folder(number))?));
        let with_folder = |url: String| {
            let folder = url.strip_suffix(INDEX).filter(|folder| folder.ends_with('/'));
            [url.parse().ok(), folder.and_then(|folder| folder.parse().ok())]
        };
        self.iter().filter_map(url).flat_map(with_folder).flatten().collect()
    }
}

/// The path of a document that lies under none of the roots.
pub fn unrooted_path(id: u64) -> String {
    format!("~/~{id}")
}

/// The id in a name that is not plain.
pub fn id(path: &str) -> Option<u64> {
    path.rsplit_once('~')?.1.parse::<i64>().ok()?.try_into().ok()
}

/// The folder of the root with this number.
fn folder(root: usize) -> String {
    if root == 0 { String::new() } else { format!("~{root}/") }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_url_has_a_path_that_leads_back_to_it() {
        let roots = Roots::of(&Scope(vec!["http://a.test/x/".parse().unwrap()]));
        for (url, path) in [
            ("http://a.test/x/", "index.html"),
            ("http://a.test/x/a b/c", "a%20b/c"),
            ("https://a.test/x/d/", "~1/d/index.html"),
            ("http://a.test/x/e?f=/g", "e~7"),
            ("http://a.test/x//h", "h~7"),
            ("urn:isbn:1", "~/~7"),
        ] {
            let url = url.parse().unwrap();
            assert_eq!(roots.path(&url, 7, false), path);
            assert!(roots.urls(path).contains(&url) || id(path) == Some(7), "{path}");
        }
    }
}
