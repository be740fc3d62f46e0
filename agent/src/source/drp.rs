//! The index of the HTTP Distribution and Replication Protocol: nested `dir` and `file` elements.

use lcc_model::{Invalid, WebUrl};

use super::markup::{self, Element};
use super::{Location, collector::Collector, loader::List};
use crate::listing::{Item, Key, Stamp, Version};

pub fn read(list: &List, location: &Location, collector: &mut Collector) {
    let here = match (collector.rules.prefix(), location) {
        (Some(prefix), _) => Some(prefix.url()),
        (None, Location::Url(url)) => Some(url),
        (None, _) => None,
    };
    let fault = markup::walk(&list.text, &["index"], |ancestors, file| {
        let (Some(index), "file") = (ancestors.first(), file.name()) else { return };
        let Some(name) = file.attribute("path").filter(|name| !name.is_empty()) else {
            return collector.skip(list, file.line, "<file> has no path");
        };
        let folders = ancestors.iter().filter(|each| each.name() == "dir");
        let parts = folders.filter_map(|dir| dir.attribute("path")).chain([name]);
        let parts: Vec<_> = parts.map(|part| part.trim_matches('/').to_owned()).collect();
        let path = parts.join("/");
        // A path is a relative URL, but `#` and `?` in one can only be part of a file's name.
        let reference = format!("./{}", path.replace('#', "%23").replace('?', "%3F"));
        let url = base(index, here).and_then(|base| base.join(&reference));
        match collector.usable(list, file.line, &path, url) {
            Some(url) if collector.rules.selects_url(&url) => collector.add(item(&url, &file)),
            Some(_) => {}
            None => collector.listing.leave_open(),
        }
    });
    collector.end(list, fault);
}

fn base(index: &Element, here: Option<&WebUrl>) -> Result<WebUrl, Invalid> {
    let base = index.attribute("base").filter(|base| !base.is_empty());
    match (base.map(|base| format!("{}/", base.trim_end_matches('/'))), here) {
        (Some(base), Some(here)) => here.join(&base),
        (Some(base), None) => base.parse(),
        (None, Some(here)) => Ok(here.clone()),
        (None, None) => Err(Invalid::new("", "a base URL for the index: give --url-prefix")),
    }
}

fn item(url: &WebUrl, file: &Element) -> Item {
    let ids = file.attribute("id").filter(|ids| !ids.is_empty());
    let md5 = |id: &str| id.trim().strip_prefix("urn:md5:")?.parse().ok();
    let version = Version {
        md5: ids.as_deref().and_then(|ids| ids.split(',').find_map(md5)),
        stamp: ids.map(|ids| Stamp::of(ids.as_bytes())),
    };
    let len = file.attribute("size").and_then(|size| size.parse().ok());
    Item { version, len, ..Item::new(Key::new(url.as_str(), None)) }
}
