//! How a user names an index: a folder, or an engine's URL with the index's name.

use std::{ffi::OsStr, fmt, path::PathBuf};

use lcc_model::WebUrl;
use url::Url;

const FORMS: &str = "a target is a folder, meilisearch+http(s)://HOST/INDEX or \
                     opensearch+http(s)://HOST/INDEX";
const LONGEST_NAME: usize = 200;

/// Where an index is.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Address {
    Folder(PathBuf),
    Meilisearch(EngineAddress),
    OpenSearch(EngineAddress),
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct EngineAddress {
    /// The engine's URL, which ends with a slash.
    pub(crate) server: WebUrl,
    pub(crate) index: String,
}

/// Why a target cannot be used. It never repeats the target, which may hold a key.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum BadAddress {
    #[error("{FORMS}")]
    Form,
    #[error("a target takes no password and no parameters; put the key in LCC_INDEX_KEY")]
    HasSecret,
    #[error("the target names no index; {FORMS}")]
    NoIndex,
    #[error("the name of an index takes up to {LONGEST_NAME} letters, digits, `-` and `_`")]
    Name,
}

impl Address {
    pub fn parse(target: &OsStr) -> Result<Self, BadAddress> {
        let text = target.to_string_lossy();
        let Some((scheme, rest)) = text.trim().split_once("://") else {
            // A URL without its scheme must not become a folder of that name.
            let first = text.split('/').next().unwrap_or_default();
            let is_url = first.contains(':') || first.starts_with("meilisearch+");
            let is_folder = !is_url && !text.trim().is_empty();
            return if is_folder { Ok(Self::Folder(target.into())) } else { Err(BadAddress::Form) };
        };
        match scheme.to_ascii_lowercase().split_once('+') {
            Some(("meilisearch", web)) => {
                EngineAddress::parse(web, rest, "-_").map(Self::Meilisearch)
            }
            Some(("opensearch", web)) => {
                EngineAddress::parse(web, rest, "-_.").map(Self::OpenSearch)
            }
            _ => Err(BadAddress::Form),
        }
    }
}

impl EngineAddress {
    /// `marks` are what the name of an index may have besides letters and digits.
    fn parse(scheme: &str, rest: &str, marks: &str) -> Result<Self, BadAddress> {
        if rest.contains(['@', '?', '#']) {
            return Err(BadAddress::HasSecret);
        }
        let mut url = Url::parse(&format!("{scheme}://{rest}")).map_err(|_| BadAddress::Form)?;
        let path = url.path().trim_end_matches('/').to_owned();
        let (mount, index) = path.rsplit_once('/').ok_or(BadAddress::NoIndex)?;
        let is_name = index.len() <= LONGEST_NAME
            && index.starts_with(|first: char| first.is_ascii_alphanumeric())
            && index.chars().all(|it| it.is_ascii_alphanumeric() || marks.contains(it));
        if !is_name {
            return Err(BadAddress::Name);
        }
        url.set_path(&format!("{mount}/"));
        let server = url.as_str().parse().map_err(|_| BadAddress::Form)?;
        Ok(Self { server, index: index.into() })
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Folder(folder) => folder.display().fmt(f),
            Self::Meilisearch(it) => write!(f, "meilisearch+{}{}", it.server, it.index),
            Self::OpenSearch(it) => write!(f, "opensearch+{}{}", it.server, it.index),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(target: &str) -> Result<String, BadAddress> {
        Address::parse(target.as_ref()).map(|address| address.to_string())
    }

    #[test]
    fn a_target_is_a_folder_or_an_engine_with_an_index() {
        for target in ["index", "./a:b", "/srv/a:b", "opensearch+https://h.test/es/docs.v1"] {
            assert_eq!(read(target).unwrap(), target);
        }
        let typed = " Meilisearch+HTTP://H.test:7700/docs/ ";
        assert_eq!(read(typed).unwrap(), "meilisearch+http://h.test:7700/docs");
    }

    #[test]
    fn a_mistyped_engine_does_not_become_a_folder() {
        for (target, fault) in [
            ("http://h.test/docs", BadAddress::Form),
            ("meilisearch://h.test/docs", BadAddress::Form),
            ("meilisearch+ftp://h.test/docs", BadAddress::Form),
            ("opensearch+http:/h.test/docs", BadAddress::Form),
            ("localhost:7700/docs", BadAddress::Form),
            ("", BadAddress::Form),
            ("meilisearch+http://h.test/", BadAddress::NoIndex),
            ("opensearch+http://admin:a/b@h.test/docs", BadAddress::HasSecret),
            ("meilisearch+http://h.test/docs?key=1", BadAddress::HasSecret),
            ("opensearch+http://h.test/docs*", BadAddress::Name),
            ("opensearch+http://h.test/_all", BadAddress::Name),
        ] {
            assert_eq!(read(target), Err(fault), "{target}");
        }
    }
}
