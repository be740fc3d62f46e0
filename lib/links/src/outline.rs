//! The links of a page, by what they are for.

use std::{collections::HashSet, ops::ControlFlow};

use lcc_model::WebUrl;
use lcc_model::robots_tag::{self, Directive};
use url::Url;

use crate::tags::{self, Tag};
use crate::{LARGEST, Served, clean, css};

/// The most different references that are taken from one page, and the longest of them.
const MOST_REFERENCES: usize = 50_000;
const LONGEST_REFERENCE: usize = 2048;
/// How far into a page its alias is looked for.
const HEAD: usize = 256 << 10;
/// A page that refreshes later than this, in seconds, is meant to be read first.
const LONGEST_REFRESH: f64 = 30.0;

/// The relations of a `<link>` that name another page, and those that name a part of this one.
const PAGE_RELATIONS: &[&str] = &[
    "alternate",
    "author",
    "contents",
    "copyright",
    "first",
    "help",
    "index",
    "last",
    "license",
    "next",
    "prev",
    "previous",
    "search",
    "up",
];
const ASSET_RELATIONS: &[&str] =
    &["stylesheet", "icon", "apple-touch-icon", "preload", "modulepreload"];

/// All that the tracker needs of a page or a style sheet. Its URLs are absolute and [`clean`].
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Outline {
    /// The links that may be followed.
    pub links: Vec<WebUrl>,
    /// The images, styles and scripts that it uses.
    pub assets: Vec<WebUrl>,
    pub feeds: Vec<WebUrl>,
    /// A checksum of the text that it shows, which a new nonce or build number in a tag leaves alone.
    pub text: u32,
    /// How many words it shows, not counting numbers.
    pub words: u32,
    /// True if it has scripts, but no links and next to no text.
    pub needs_scripts: bool,
}

/// What a reference is for.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Purpose {
    Link,
    Asset,
    Feed,
}

/// The references of a page as it has them, each once.
#[derive(Default)]
struct References {
    in_order: Vec<(Purpose, String)>,
    seen: [HashSet<String>; 3],
    base: Option<String>,
    is_nofollow: bool,
    has_script: bool,
    has_anchor: bool,
}

impl Outline {
    pub fn of(served: &Served) -> Self {
        let (source, mut found) = (served.text(LARGEST), References::default());
        if !served.mime.is_html() {
            found.add_style(&source);
            return Self { text: crc32fast::hash(served.bytes), ..found.resolve(served.url) };
        }
        let text = tags::read(&source, |tag| {
            found.take(tag);
            ControlFlow::Continue(())
        });
        found.add_style(&String::from_utf8_lossy(&text.styles));
        let begins_word = |pair: &&[u8]| pair[0] <= b' ' && pair[1] >= b'A';
        let words = text.shown.windows(2).filter(begins_word).count() as u32;
        let is_blank = words <= 2 && text.shown.trim_ascii().len() < 24;
        Self {
            text: crc32fast::hash(&text.shown) ^ crc32fast::hash(&text.title).rotate_left(1),
            words,
            needs_scripts: is_blank && found.has_script && !found.has_anchor,
            ..found.resolve(served.url)
        }
    }
}

impl References {
    fn take(&mut self, tag: &Tag) {
        let (href, src) = (tag.get("href"), tag.get("src"));
        let is_followed = || !tag.has_word("rel", &["nofollow"]);
        match &tag.name[..] {
            b"a" | b"area" => {
                self.has_anchor = true;
                self.add(Purpose::Link, href.filter(|_| is_followed()));
            }
            b"frame" | b"iframe" | b"embed" => self.add(Purpose::Link, src),
            b"object" => self.add(Purpose::Link, tag.get("data")),
            b"link" => {
                if let Some(purpose) = purpose_of_link(tag).filter(|_| is_followed()) {
                    self.add(purpose, href);
                }
            }
            b"base" if self.base.is_none() => self.base = href.map(Into::into),
            b"meta" => {
                let attribute = |name| tag.get(name).unwrap_or_default().as_bytes();
                self.is_nofollow |= robots_tag::is_for_us(attribute("name"))
                    && Directive::NoFollow.is_in(attribute("content"));
                self.add(Purpose::Link, refresh(tag).map(|(_, target)| target));
            }
            b"script" | b"img" | b"source" | b"video" | b"audio" | b"track" | b"input" => {
                self.has_script |= tag.name == b"script";
                let sizes = tag.get("srcset").unwrap_or_default().split(", ");
                for reference in sizes.map(|size| size.split_whitespace().next()) {
                    self.add(Purpose::Asset, reference);
                }
                self.add(Purpose::Asset, src);
                self.add(Purpose::Asset, tag.get("poster"));
            }
            _ => {}
        }
        if let Some(style) = tag.get("style") {
            self.add_style(style);
        }
    }

    fn add_style(&mut self, style: &str) {
        css::references(style).for_each(|reference| self.add(Purpose::Asset, Some(reference)));
    }

    fn add(&mut self, purpose: Purpose, reference: Option<&str>) {
        let reference = reference.and_then(|it| it.split('#').next()).unwrap_or_default().trim();
        let seen = &mut self.seen[purpose as usize];
        if (1..=LONGEST_REFERENCE).contains(&reference.len())
            && self.in_order.len() < MOST_REFERENCES
            && !seen.contains(reference)
        {
            seen.insert(reference.into());
            self.in_order.push((purpose, reference.into()));
        }
    }

    fn resolve(&self, url: &WebUrl) -> Outline {
        let (mut outline, base) = (Outline::default(), base_of(url, self.base.as_deref()));
        for (purpose, reference) in &self.in_order {
            match purpose {
                Purpose::Asset => &mut outline.assets,
                _ if self.is_nofollow => continue,
                Purpose::Link => &mut outline.links,
                Purpose::Feed => &mut outline.feeds,
            }
            .extend(resolve(base.as_ref(), reference));
        }
        outline
    }
}

fn purpose_of_link(tag: &Tag) -> Option<Purpose> {
    let mime = tag.get("type").unwrap_or("text/html").trim().to_ascii_lowercase();
    let title = tag.get("title").unwrap_or_default().to_lowercase();
    match mime.as_str() {
        _ if tag.has_word("rel", ASSET_RELATIONS) => Some(Purpose::Asset),
        _ if !tag.has_word("rel", PAGE_RELATIONS) => None,
        // Each post may have a feed of its comments, which names no new page.
        "application/rss+xml" | "application/atom+xml" => {
            let is_of_comments = title.contains("comments")
                || tag.get("href").is_some_and(|it| it.contains("comments"));
            (!is_of_comments).then_some(Purpose::Feed)
        }
        "text/html" | "application/pdf" => Some(Purpose::Link),
        _ => None,
    }
}

/// The seconds and the target of a `<meta http-equiv="refresh">` that names one.
fn refresh(tag: &Tag) -> Option<(f64, &str)> {
    let content = tag.get("content").filter(|_| tag.has_word("http-equiv", &["refresh"]))?;
    let (seconds, target) = content.trim().split_once([';', ',', ' '])?;
    let target = target.trim_start_matches([';', ',', ' ']);
    let target = match target.split_once('=') {
        Some((key, target)) if key.trim().eq_ignore_ascii_case("url") => target,
        _ => target,
    };
    Some((seconds.parse().ok()?, target.trim().trim_matches(['"', '\''])))
}

fn base_of(url: &WebUrl, declared: Option<&str>) -> Option<Url> {
    let own = Url::parse(url.as_str()).ok()?;
    let declared = declared.filter(|it| it.len() <= LONGEST_REFERENCE);
    Some(declared.and_then(|it| own.join(it).ok()).filter(Url::has_host).unwrap_or(own))
}

fn resolve(base: Option<&Url>, reference: &str) -> Option<WebUrl> {
    WebUrl::try_from(base?.join(reference).ok()?).ok().map(clean)
}

/// The page that this one names in its own place, by a prompt refresh or as its canonical URL.
pub fn alias(served: &Served) -> Option<WebUrl> {
    if !served.mime.is_html() {
        return None;
    }
    let (mut base, mut canonical, mut refreshed, mut is_in_body) = (None, None, None, false);
    // A page that only sends its reader on is short, and may have that tag anywhere.
    let is_short = served.bytes.len() < 4096;
    tags::read(&served.text(HEAD), |tag| {
        let href = || tag.get("href").map(str::to_owned);
        match &tag.name[..] {
            b"base" => base = base.take().or_else(href),
            b"link" if !is_in_body && tag.has_word("rel", &["canonical"]) => {
                canonical = canonical.take().or_else(href)
            }
            b"meta" if !tag.is_fallback && refreshed.is_none() => {
                let prompt = refresh(tag).filter(|(seconds, _)| *seconds <= LONGEST_REFRESH);
                refreshed = prompt.map(|(_, target)| target.to_owned());
            }
            name => is_in_body |= name == b"body",
        }
        if is_in_body && !is_short { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    });
    let (base, own) = (base_of(served.url, base.as_deref()), clean(served.url.clone()));
    let named = [refreshed, canonical].into_iter().flatten();
    named.filter_map(|reference| resolve(base.as_ref(), &reference)).find(|url| *url != own)
}
