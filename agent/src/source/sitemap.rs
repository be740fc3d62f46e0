//! Sitemaps in all their forms: XML, an index, plain text, RSS and Atom.

use lcc_model::WebUrl;

use super::markup::{self, Element};
use super::{collector::Collector, loader::List};

const ROOTS: [&str; 5] = ["urlset", "sitemapindex", "rss", "feed", "RDF"];

/// What the children of an entry have said so far.
#[derive(Default)]
struct Pending {
    /// Each with its line.
    links: Vec<(usize, String)>,
    /// Stands in for a missing link in RSS.
    guid: Option<(usize, String)>,
    modified: String,
}

/// Collects the pages of a sitemap, and returns the further sitemaps that it names.
pub fn read(list: &List, collector: &mut Collector) -> Vec<WebUrl> {
    let is_xml = list.text.trim_start().starts_with('<')
        || ["<?xml", "<urlset", "<sitemapindex", "<rss", "<feed"]
            .iter()
            .any(|x| list.text.contains(x));
    let mut children = Vec::new();
    if !is_xml {
        if list.cut.is_none() && list.lines().next().is_none() {
            collector.lose(format_args!("{} is empty", list.name));
        }
        read_lines(list, collector);
        return children;
    }
    let mut entry = Pending::default();
    let fault = markup::walk(&list.text, &ROOTS, |ancestors, element| {
        let Some(parent) = ancestors.last_mut() else {
            // A feed lists only recent pages.
            if !matches!(element.name(), "urlset" | "sitemapindex") {
                collector.listing.leave_open();
            }
            return;
        };
        if parent.name() == "loc" {
            parent.text += &element.text;
            return;
        }
        let is_entry = matches!(
            (parent.name(), element.name()),
            ("urlset" | "url", "url")
                | ("sitemapindex" | "sitemap", "sitemap")
                | ("channel" | "RDF", "item")
                | ("feed", "entry")
        );
        if !is_entry {
            return entry.note(parent, element);
        }
        let Pending { mut links, guid, modified } = std::mem::take(&mut entry);
        if links.is_empty() {
            let bare = (element.line, element.text.clone());
            links.extend(guid.or(Some(bare)).filter(|(_, text)| text.contains("://")));
        }
        if links.is_empty() {
            collector.skip(list, element.line, format_args!("<{}> names no URL", element.name()));
        }
        for (line, text) in links {
            match collector.url(list, line, &text) {
                Some(url) if element.name() == "sitemap" => children.push(url),
                Some(url) => collector.add_page(&url, &modified),
                None if element.name() == "sitemap" => collector.listing.leave_open(),
                None => {}
            }
        }
    });
    collector.end(list, fault);
    children
}

impl Pending {
    fn note(&mut self, parent: &Element, child: Element) {
        // Extensions such as image:loc have a prefix of their own.
        let is_own = child.prefix() == parent.prefix();
        let has_text = !child.text.trim().is_empty();
        match (parent.name(), child.name()) {
            ("url" | "sitemap", "loc") | ("item", "link") if is_own && has_text => {
                self.links.push((child.line, child.text));
            }
            ("entry", "link") if self.links.is_empty() => {
                let is_page = child.attribute("rel").is_none_or(|rel| rel == "alternate");
                let href = child.attribute("href").filter(|_| is_page);
                self.links.extend(href.map(|href| (child.line, href)));
            }
            ("item", "guid") => self.guid = Some((child.line, child.text)),
            // RSS's pubDate stays the same when a page is edited, so it is not used.
            ("url", "lastmod") | ("entry" | "item", "updated") => self.modified = child.text,
            _ => {}
        }
    }
}

/// Collects one URL from each line.
pub fn read_lines(list: &List, collector: &mut Collector) {
    // Elsewhere, a comma or a semicolon is a part of the URL.
    let is_csv = list.name.to_ascii_lowercase().ends_with(".csv");
    for (line, text) in list.lines() {
        // A spreadsheet puts quotes around a URL with a comma in it.
        let quoted = text.strip_prefix('"').and_then(|text| text.strip_suffix('"'));
        let quoted = quoted.filter(|text| !text.replace("\"\"", "").contains('"'));
        let url = if text.contains('\t')
            || (is_csv && quoted.is_none() && text.contains([',', ';']))
        {
            collector.skip(list, line, "it has several columns: keep only the URL, or quote it");
            None
        } else {
            collector.url(list, line, quoted.unwrap_or(text))
        };
        match url {
            Some(url) => collector.add_page(&url, ""),
            // Text has no end tag, so this is the only sign of an error page or a broken export.
            None => collector.listing.leave_open(),
        }
    }
    collector.end(list, None);
}
