//! The name of a document in a tar file. It follows from the document alone, so it is the same in
//! every export, and no two documents share one.
//!
//! URLs hold no `#`, so it marks the names that had to be changed. Percent-escapes stay as they are.

use lcc_model::{DocumentUrl, MediaType, ProviderId, Sha256, WebUrl};

const LONGEST_SEGMENT: usize = 200;
const LONGEST_PATH: usize = 900;

/// The path of a document in a tar export. One that fits in no tree of folders goes under `other`.
pub fn entry_name(provider: ProviderId, url: &DocumentUrl, mime: &MediaType) -> String {
    let tag = &Sha256::of(format!("{mime} {url}").as_bytes()).to_string()[..20];
    let path = url.web().and_then(|url| tree_path(&url, mime, tag));
    format!(
        "content/{provider}/{}",
        path.unwrap_or_else(|| format!("other/{tag}{}", extension(mime)))
    )
}

/// A path that mirrors the URL, or `None` if that would be unsafe or too long. A file's name always
/// ends in an extension or holds a tag, and a folder's never does, so the two cannot clash.
fn tree_path(url: &WebUrl, mime: &MediaType, tag: &str) -> Option<String> {
    let (folders, file) = url.path().rsplit_once('/')?;
    let is_safe =
        |segment: &str| !matches!(segment, "" | "." | "..") && segment.len() <= LONGEST_SEGMENT;
    let mut path = String::from(if url.is_https() { "https/" } else { "http/" });
    path += Some(url.authority()).filter(|host| is_safe(host))?;
    for folder in folders.split('/').skip(1) {
        let mark = if type_of(folder).is_some() { "#" } else { "" };
        path += &format!("/{}{mark}", Some(folder).filter(|folder| is_safe(folder))?);
    }

    // `index.html` is kept for the folder's own page.
    let plain = match file {
        "" => Some("index.html"),
        "index.html" => None,
        _ => Some(file),
    };
    let file = match plain
        .filter(|plain| url.query().is_none() && type_of(plain) == Some(mime.as_str()))
    {
        Some(plain) => plain.to_owned(),
        None => format!("{file}#{tag}{}", extension(mime)),
    };
    Some(format!("{path}/{file}"))
        .filter(|path| file.len() <= LONGEST_SEGMENT && path.len() <= LONGEST_PATH)
}

/// The media type that a name's extension stands for.
fn type_of(name: &str) -> Option<&'static str> {
    mime_guess::from_ext(name.rsplit_once('.')?.1).first_raw()
}

/// The usual extension for a media type, with its dot, or nothing.
fn extension(mime: &MediaType) -> String {
    let usual = match mime.as_str() {
        "text/html" => Some("html"),
        "text/plain" => Some("txt"),
        "text/markdown" => Some("md"),
        "text/xml" | "application/xml" => Some("xml"),
        "image/jpeg" => Some("jpg"),
        "application/octet-stream" => None,
        other => mime_guess::get_mime_extensions_str(other).and_then(|all| all.first().copied()),
    };
    usual.map(|extension| format!(".{extension}")).unwrap_or_default()
}

#[cfg(test)]
mod tests {
    use std::collections::HashMap;

    use super::*;

    fn named(url: &str, mime: &str) -> String {
        entry_name(ProviderId(1), &url.parse().unwrap(), &mime.parse().unwrap())
    }

    #[test]
    fn an_ordinary_page_keeps_its_path() {
        assert_eq!(
            named("https://a.test/b/c.html", "text/html"),
            "content/1/https/a.test/b/c.html"
        );
        assert_eq!(
            named("http://a.test:81/b/", "text/html"),
            "content/1/http/a.test:81/b/index.html"
        );
    }

    #[test]
    fn no_name_is_shared_is_a_folder_of_another_or_leaves_the_archive() {
        let long = "x".repeat(300);
        let segments = ["", "a", "a.html", "index.html", "..%2f", "%2e%2e", "a.html?q", &long];
        let paths =
            segments.iter().flat_map(|a| segments.map(|b| format!("http://a.test/{a}/{b}")));
        let urls = paths
            .chain(segments.map(|a| format!("http://a.test/{a}")))
            .chain(["urn:../..".into(), "http://../".into()]);

        let mut names = HashMap::new();
        for url in urls.filter_map(|url| url.parse::<DocumentUrl>().ok()) {
            for mime in ["text/html", "text/plain"] {
                let (name, document) = (named(url.as_str(), mime), (url.clone(), mime));
                assert!(
                    name.split('/')
                        .all(|part| !matches!(part, "" | "." | "..") && part.len() < 256),
                    "{name}"
                );
                assert_eq!(*names.entry(name).or_insert(document.clone()), document);
            }
        }
        for name in names.keys() {
            assert!(!names.keys().any(|other| other.starts_with(&format!("{name}/"))), "{name}");
        }
    }
}
