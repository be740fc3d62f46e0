//! Gathers the entries of lists into a listing, and warns of those that cannot be used.

use std::{collections::BTreeMap, fmt::Display};

use jiff::Timestamp;
use lcc_lists::manifest::{self, Action};
use lcc_lists::{BadEntry, Coverage, EntryError, List, Modified, Page, drp, sitemap, url_list};
use lcc_model::{Invalid, WebUrl};

use crate::listing::{ContentId, Item, Key, Listing, Part, Stamp};
use crate::rules::{Rules, is_hidden};
use crate::{Event, Observer};

/// Builds the listing of a source that is a list. It leaves out what the rules do not select.
pub struct ListingBuilder<'a> {
    listing: Listing,
    rules: &'a Rules,
    observer: Observer<'a>,
    now: Timestamp,
}

impl<'a> ListingBuilder<'a> {
    pub fn new(rules: &'a Rules, observer: Observer<'a>) -> Self {
        Self { listing: Listing::default(), rules, observer, now: Timestamp::now() }
    }

    pub fn finish(self) -> Listing {
        self.listing.finish()
    }

    /// Adds the pages of a sitemap or a feed, and returns the further sitemaps that it names.
    pub fn add_sitemap(&mut self, list: &List) -> Vec<WebUrl> {
        let (mut children, before) = (Vec::new(), self.listing.items.len());
        let result = sitemap::read(list, self.rules.base_url(), |entry| match entry {
            Ok(sitemap::Entry::Page(page)) => self.add_page(page),
            Ok(sitemap::Entry::Sitemap(child)) => children.push(child.url),
            Err(error) => self.report_entry(list, error),
        });
        self.end_list(result);
        if let added @ [first, .., last] = &self.listing.items[before..] {
            let sample = [first, &added[added.len() / 2], last].map(|item| item.key.clone());
            self.listing.parts.push(Part { name: list.name().into(), sample });
        }
        children
    }

    pub fn add_url_list(&mut self, list: &List) {
        let result = url_list::read(list, self.rules.base_url(), |url| match url {
            Ok(url) => self.add_page(Page { url, modified: None }),
            Err(error) => self.report_entry(list, error),
        });
        self.end_list(result);
    }

    /// Adds the files of a DRP index. Its own `url` is their base if the site has no prefix.
    pub fn add_drp_index(&mut self, list: &List, url: Option<&WebUrl>) {
        let result = drp::read(list, self.rules.base_url().or(url), |file| match file {
            Ok(drp::File { url, ids, md5, size }) if self.rules.selects_url(&url) => {
                let content = ContentId { md5, stamp: ids.map(|ids| Stamp::of(ids.as_bytes())) };
                self.add(Item { content, len: size, ..Item::new(Key::new(url.as_str(), None)) });
            }
            Ok(_) => {}
            Err(EntryError { line, cause: BadEntry::NoBase }) => {
                let advice = Invalid::new("", "a base URL for the index: give --url-prefix");
                self.report_entry(list, BadEntry::Invalid(advice).on_line(line));
            }
            Err(error) => self.report_entry(list, error),
        });
        self.end_list(result);
    }

    /// Adds the updates and removals of a manifest. The last line about a document wins.
    pub fn add_manifest(&mut self, list: &List) {
        let mut changes = BTreeMap::new();
        let result = manifest::read(list, |entry| match entry {
            Ok(entry) if is_hidden(&entry.path) || !self.rules.selects(&entry.path) => {}
            Ok(entry) => match self.url_of(&entry) {
                Ok(url) => {
                    changes.insert(Key::new(url.as_str(), None), entry.action);
                }
                Err(cause) => self.report_entry(list, cause.on_line(entry.line)),
            },
            Err(error) => self.report_entry(list, error),
        });
        for (key, action) in changes {
            match action {
                Action::Update => self.add(Item::new(key)),
                Action::Delete => self.listing.removed.push(key),
            }
        }
        // A manifest says nothing of the files that did not change.
        self.end_list(result.map(|()| Coverage::Partial));
    }

    pub fn report_missing_part(&mut self, cause: impl Display) {
        self.listing.report_missing_part(cause, self.observer);
    }

    /// The URL at which the path of a manifest's entry is served.
    fn url_of(&self, entry: &manifest::Entry) -> Result<WebUrl, BadEntry> {
        let path = if entry.is_folder { &[&entry.path[..], b"/"].concat() } else { &entry.path };
        let name_start = path.iter().rposition(|byte| *byte == b'/').map_or(0, |slash| slash + 1);
        let (folder, name) = path.split_at(name_start);
        let url = self.rules.file_urls(&self.rules.url(folder), name, |_| false).url;
        lcc_lists::checked_url(entry.text, url.parse().map_err(BadEntry::Invalid))
    }

    fn add_page(&mut self, Page { url, modified }: Page) {
        if !self.rules.selects_url(&url) {
            return;
        }
        let mut item = Item::new(Key::new(url.as_str(), None));
        // The cache is not given a mere date, which would hide a second edit on that day from it.
        if let Some(Modified::Time(time)) = modified {
            item.mtime = Some(time);
        }
        item.content.stamp = (modified.filter(|modified| modified.reveals_next_edit(self.now)))
            .map(|modified| Stamp::of(&modified.timestamp().as_microsecond().to_le_bytes()));
        self.add(item);
    }

    fn add(&mut self, item: Item) {
        self.listing.items.push(item);
        (self.observer)(Event::Found(self.listing.items.len() as u64));
    }

    /// Counts an entry that cannot be used, and warns of it.
    fn report_entry(&mut self, list: &List, error: EntryError) {
        self.listing.unusable += 1;
        (self.observer)(Event::Warning(format!("{}, {error}", list.name())));
    }

    /// Records what a reader returned at the end of its list.
    fn end_list(&mut self, result: Result<Coverage, lcc_lists::Error>) {
        match result {
            Ok(Coverage::Complete) => {}
            Ok(Coverage::Partial) => self.listing.mark_incomplete(),
            Err(error) => self.report_missing_part(error),
        }
    }
}
