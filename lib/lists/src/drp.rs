//! The index of the HTTP Distribution and Replication Protocol: nested `dir` and `file` elements.

use lcc_model::{Md5, WebUrl};

use crate::markup::{self, Element};
use crate::{BadEntry, Coverage, EntryError, Error, List, checked_url};

/// One file of an index.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct File {
    pub url: WebUrl,
    /// The `id` attribute: URIs that name the content, with commas between them.
    pub ids: Option<String>,
    /// The first MD5 among the `ids`.
    pub md5: Option<Md5>,
    pub size: Option<u64>,
}

/// Hands each file to `visit`. The index's own `base` attribute is resolved against `base`.
pub fn read(
    list: &List,
    base: Option<&WebUrl>,
    mut visit: impl FnMut(Result<File, EntryError>),
) -> Result<Coverage, Error> {
    let mut coverage = Coverage::Complete;
    let syntax = markup::walk(&list.text, &["index"], |ancestors, element| {
        let (Some(index), "file") = (ancestors.first(), element.name()) else { return };
        let Some(name) = element.attribute("path").filter(|name| !name.is_empty()) else {
            visit(Err(BadEntry::NoPath.on_line(element.line)));
            return;
        };
        let folders = ancestors.iter().filter(|each| each.name() == "dir");
        let parts = folders.filter_map(|dir| dir.attribute("path")).chain([name]);
        let parts: Vec<_> = parts.map(|part| part.trim_matches('/').to_owned()).collect();
        let path = parts.join("/");
        // A path is a relative URL, but `#` and `?` in one can only be part of a file's name.
        let reference = format!("./{}", path.replace('#', "%23").replace('?', "%3F"));
        let url = base_of(index, base).and_then(|base| Ok(base.join(&reference)?));
        match checked_url(&path, url) {
            Ok(url) => visit(Ok(File::new(url, &element))),
            Err(cause) => {
                coverage = Coverage::Partial;
                visit(Err(cause.on_line(element.line)));
            }
        }
    });
    list.check_intact(syntax)?;
    Ok(coverage)
}

/// The URL to which the paths of `index` are relative. `outer` is the caller's base.
fn base_of(index: &Element, outer: Option<&WebUrl>) -> Result<WebUrl, BadEntry> {
    let own = index.attribute("base").filter(|base| !base.is_empty());
    match (own.map(|base| format!("{}/", base.trim_end_matches('/'))), outer) {
        (Some(own), Some(outer)) => Ok(outer.join(&own)?),
        (Some(own), None) => Ok(own.parse()?),
        (None, Some(outer)) => Ok(outer.clone()),
        (None, None) => Err(BadEntry::NoBase),
    }
}

impl File {
    fn new(url: WebUrl, element: &Element) -> Self {
        let ids = element.attribute("id").filter(|ids| !ids.is_empty());
        let md5 = |id: &str| id.trim().strip_prefix("urn:md5:")?.parse().ok();
        let md5 = ids.as_deref().and_then(|ids| ids.split(',').find_map(md5));
        let size = element.attribute("size").and_then(|size| size.parse().ok());
        Self { url, ids, md5, size }
    }
}
