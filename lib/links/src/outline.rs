//! The links of a page, by what they are for.

use std::{collections::HashSet, ops::ControlFlow};

use lcc_model::WebUrl;
use lcc_model::robots_tag::{self, Directive};
use lcc_tags::Tag;
use url::Url;

use crate::{LARGEST, Served, clean, css, reading};

/// The most different references that are taken from one page, and the longest of them.
const MOST_REFERENCES: usize = 50_000;
const LONGEST_REFERENCE: usize = 2048;
/// The most bytes of the URLs made of them. Each repeats the base, so the page does not bound that.
const MOST_BYTES: usize = 8 << 20;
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

/// All that the tracker needs of a page or a style sheet. Its URLs are absolute and [`clean()`].
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Outline {
    /// The links that may be followed.
    pub links: Vec<WebUrl>,
    /// The images, styles and scripts that it uses, if those were asked for.
    pub assets: Vec<WebUrl>,
    pub feeds: Vec<WebUrl>,
    /// A checksum of its own text, which a new nonce, or a new item in a sidebar, leaves alone.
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
    takes_assets: bool,
    base: Option<String>,
    is_nofollow: bool,
    has_script: bool,
    has_anchor: bool,
}

impl Outline {
    pub fn of(served: &Served, takes_assets: bool) -> Self {
        let (source, mut found) =
            (served.text(LARGEST), References { takes_assets, ..References::default() });
        if !served.mime.is_html() {
            found.add_style(&source);
            return Self { text: crc32fast::hash(served.bytes), ..found.resolve(served.url) };
        }
        let text = reading::read(&source, |tag, _| {
            found.take(tag);
            ControlFlow::Continue(())
        });
        let pairs = text.shown.iter().zip(text.shown.iter().skip(1));
        let words: u32 =
            pairs.map(|(before, first)| u32::from((*before <= b' ') & (*first >= b'A'))).sum();
        let is_blank = words <= 2 && text.shown.trim_ascii().len() < 24;
        Self {
            text: text.checksum(),
            words,
            needs_scripts: is_blank && found.has_script && !found.has_anchor,
            ..found.resolve(served.url)
        }
    }
}

impl References {
    fn take(&mut self, tag: &Tag) {
        let is_any = |names: &[&str]| names.iter().any(|name| tag.is(name));
        let is_followed = || !tag.has_word("rel", &["nofollow"]);
        if is_any(&["a", "area"]) {
            self.has_anchor = true;
            if let Some(href) = tag.get("href").filter(|href| self.is_new(Purpose::Link, href)) {
                self.add(Purpose::Link, Some(&*href).filter(|_| is_followed()));
            }
        } else if is_any(&["frame", "iframe", "embed", "object"]) {
            self.add(Purpose::Link, tag.get("src").or_else(|| tag.get("data")).as_deref());
        } else if tag.is("link")
            && is_followed()
            && let Some(purpose) = purpose_of_link(tag)
        {
            self.add(purpose, tag.get("href").as_deref());
        } else if tag.is("base") && self.base.is_none() {
            self.base = tag.get("href").map(Into::into);
        } else if tag.is("meta") {
            self.is_nofollow |= tag.raw("name").is_some_and(robots_tag::is_for_us)
                && tag.raw("content").is_some_and(|content| Directive::NoFollow.is_in(content));
            self.add(Purpose::Link, refresh(tag).as_ref().map(|(_, target)| &**target));
        }
        self.has_script |= tag.is("script");
        if self.takes_assets {
            self.take_assets(tag);
        }
    }

    fn take_assets(&mut self, tag: &Tag) {
        if ["script", "img", "source", "video", "audio", "track", "input"]
            .iter()
            .any(|name| tag.is(name))
        {
            for size in tag.get("srcset").unwrap_or_default().split(", ") {
                self.add(Purpose::Asset, size.split_whitespace().next());
            }
            self.add(Purpose::Asset, tag.get("src").as_deref());
            self.add(Purpose::Asset, tag.get("poster").as_deref());
        }
        match tag.get("style") {
            _ if tag.is("style") => self.add_style(&String::from_utf8_lossy(tag.content)),
            Some(style) => self.add_style(&style),
            None => {}
        }
    }

    fn add_style(&mut self, style: &str) {
        css::references(style).for_each(|reference| self.add(Purpose::Asset, Some(reference)));
    }

    fn is_new(&self, purpose: Purpose, reference: &str) -> bool {
        let reference = without_fragment(reference);
        (1..=LONGEST_REFERENCE).contains(&reference.len())
            && (purpose != Purpose::Asset || self.takes_assets)
            && self.in_order.len() < MOST_REFERENCES
            && !self.seen[purpose as usize].contains(reference)
    }

    fn add(&mut self, purpose: Purpose, reference: Option<&str>) {
        if let Some(reference) =
            reference.filter(|it| self.is_new(purpose, it)).map(without_fragment)
        {
            self.seen[purpose as usize].insert(reference.into());
            self.in_order.push((purpose, reference.into()));
        }
    }

    fn resolve(&self, url: &WebUrl) -> Outline {
        let (mut outline, base) = (Outline::default(), base_of(url, self.base.as_deref()));
        let mut bytes = 0;
        for (purpose, reference) in &self.in_order {
            let Some(url) = resolve(base.as_ref(), reference) else { continue };
            bytes += url.as_str().len();
            match purpose {
                _ if bytes > MOST_BYTES => break,
                Purpose::Asset => outline.assets.push(url),
                _ if self.is_nofollow => {}
                Purpose::Link => outline.links.push(url),
                Purpose::Feed => outline.feeds.push(url),
            }
        }
        outline
    }
}

fn without_fragment(reference: &str) -> &str {
    let end = reference.bytes().position(|byte| byte == b'#');
    reference[..end.unwrap_or(reference.len())].trim_ascii()
}

fn purpose_of_link(tag: &Tag) -> Option<Purpose> {
    let mime = tag.get("type").unwrap_or("text/html".into()).trim().to_ascii_lowercase();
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
fn refresh(tag: &Tag) -> Option<(f64, String)> {
    let content = tag.get("content").filter(|_| tag.has_word("http-equiv", &["refresh"]))?;
    let (seconds, target) = content.trim().split_once([';', ',', ' '])?;
    let target = target.trim_start_matches([';', ',', ' ']);
    let target = match target.split_once('=') {
        Some((key, target)) if key.trim().eq_ignore_ascii_case("url") => target,
        _ => target,
    };
    Some((seconds.parse().ok()?, target.trim().trim_matches(['"', '\'']).into()))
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
    reading::read(&served.text(HEAD), |tag, is_fallback| {
        let href = || tag.get("href").map(String::from);
        if tag.is("base") {
            base = base.take().or_else(href);
        } else if tag.is("link") && !is_in_body && tag.has_word("rel", &["canonical"]) {
            canonical = canonical.take().or_else(href);
        } else if tag.is("meta") && !is_fallback && refreshed.is_none() {
            let prompt = refresh(tag).filter(|(seconds, _)| *seconds <= LONGEST_REFRESH);
            refreshed = prompt.map(|(_, target)| target);
        }
        is_in_body |= tag.is("body");
        if is_in_body && !is_short { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    });
    let (base, own) = (base_of(served.url, base.as_deref()), clean(served.url.clone()));
    let named = [refreshed, canonical].into_iter().flatten();
    named.filter_map(|reference| resolve(base.as_ref(), &reference)).find(|url| *url != own)
}
