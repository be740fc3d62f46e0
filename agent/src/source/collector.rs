//! Gathers the entries of lists into a listing, and reports those that cannot be used.

use std::fmt::Display;

use jiff::{SignedDuration, Timestamp};
use lcc_model::{Invalid, WebUrl, time};

use super::loader::List;
use crate::listing::{Item, Key, Listing, Stamp};
use crate::{Event, Observer, rules::Rules};

/// Even if every byte needs escaping, such a URL fits in one tag and cannot spoil its set.
const MAX_URL: usize = 12 << 10;
const DAY: i64 = 86_400;
/// As a number, `20261224` is no larger.
const LARGEST_DATE: i64 = 99_999_999;
/// A day has ended in every time zone this long after it began in UTC.
const DAY_OVER: SignedDuration = SignedDuration::from_hours(36);

pub struct Collector<'a> {
    pub listing: Listing,
    pub rules: &'a Rules,
    observer: Observer<'a>,
    now: Timestamp,
}

impl<'a> Collector<'a> {
    pub fn new(rules: &'a Rules, observer: Observer<'a>) -> Self {
        Self { listing: Listing::default(), rules, observer, now: Timestamp::now() }
    }

    pub fn add(&mut self, item: Item) {
        self.listing.items.push(item);
        (self.observer)(Event::Found(self.listing.items.len() as u64));
    }

    /// Adds a page with the time of its last change, as the list wrote it.
    pub fn add_page(&mut self, url: &WebUrl, modified: &str) {
        if !self.rules.selects_url(url) {
            return;
        }
        let mut item = Item::new(Key::new(url.as_str(), None));
        // Read as epoch seconds, `2026` or `20261224` would seem long over, and hide edits.
        if let Some(time) = time::parse(modified)
            .ok()
            .filter(|time| !(1..=LARGEST_DATE).contains(&time.as_second()))
        {
            // A date can't tell two edits of one day apart. So the cache is not given it, and here
            // it counts only once the day is over. Some generators add midnight to a date.
            let is_date = time.as_second() % DAY == 0
                || !modified.contains(':')
                || modified.contains("00:00:00");
            item.mtime = (!is_date).then_some(time);
            item.version.stamp = (!is_date || self.now.duration_since(time) > DAY_OVER)
                .then(|| Stamp::of(&time.as_microsecond().to_le_bytes()));
        }
        self.add(item);
    }

    /// The URL that was meant, or `None` after reporting why there is none.
    pub fn url(&mut self, list: &List, line: usize, text: &str) -> Option<WebUrl> {
        // A formatter may have wrapped it.
        let text: String = text.lines().map(str::trim).collect();
        let url = match self.rules.prefix().map(|prefix| prefix.url()) {
            Some(base) if is_path(&text, base) => base.join(&text),
            _ => text.parse(),
        };
        self.usable(list, line, &text, url)
    }

    /// Checks the `url` that was made of `text`.
    pub fn usable(
        &mut self,
        list: &List,
        line: usize,
        text: &str,
        url: Result<WebUrl, Invalid>,
    ) -> Option<WebUrl> {
        let cause = match url {
            _ if text.contains(char::REPLACEMENT_CHARACTER) => {
                // The page exists, under a name that could not be read.
                self.listing.leave_open();
                "the bytes are not UTF-8: save the list as UTF-8, or declare its encoding".into()
            }
            Ok(url) if url.as_str().len() <= MAX_URL => return Some(url),
            Ok(_) => format!("the URL is over {} KiB", MAX_URL >> 10),
            Err(error) => error.to_string(),
        };
        self.skip(list, line, cause);
        None
    }

    /// Reports one entry.
    pub fn skip(&mut self, list: &List, line: usize, cause: impl Display) {
        self.listing.unusable += 1;
        (self.observer)(Event::Warning(format!("{}, line {line}: {cause}", list.name)));
    }

    /// Reports that an unknown part of the site is missing.
    pub fn lose(&mut self, cause: impl Display) {
        self.listing.unusable += 1;
        self.listing.leave_open();
        let effect = "what was read is sent, but nothing is removed for being absent";
        (self.observer)(Event::Warning(format!("{cause}; {effect}")));
    }

    /// Ends a list, whose own syntax may have shown a `fault`.
    pub fn end(&mut self, list: &List, fault: Option<String>) {
        if let Some(cause) = list.cut.clone().or(fault) {
            self.lose(format_args!("{}: {cause}", list.name));
        }
    }
}

/// Tells `/a` and `a/b.html` from a heading, or from a URL that lacks its scheme.
fn is_path(text: &str, base: &WebUrl) -> bool {
    let first = text.split('/').next().unwrap_or_default();
    first.is_empty() && !text.is_empty()
        || (text.contains(['.', '/']) && !text.contains([' ', '<']))
            && !first.contains(':')
            && !first.starts_with("www.")
            && first != base.authority()
}
