//! The signs by which an element is known as furniture: its tag, its role and its names.

use super::names::{names, words};
use super::sizes::Size;
use super::{Content, is_main};
use crate::html::Node;
use crate::html::kind::Kind;

/// Words that name furniture.
#[rustfmt::skip]
const NAMES: &[&str] = &[
    "ad", "ads", "advert", "advertisement", "breadcrumb", "breadcrumbs", "flyout", "masthead",
    "modal", "navbar", "navheader", "newsletter", "pager", "pagination", "popup", "promo",
    "recommended", "related", "share", "sharing", "signup", "skip", "social", "subscribe",
];

/// Words that name furniture, unless what they name is prose.
#[rustfmt::skip]
const HINTS: &[&str] = &[
    "actions", "author", "banner", "btn", "buttons", "byline", "controls", "copyright", "cta",
    "dropdown", "feedback", "filter", "filters", "header", "login", "meta", "navigation", "search",
    "tags", "toolbar", "topbar", "widget",
];

/// Words that name a request for consent, and also the parts of a policy on cookies.
const CONSENT: &[&str] = &["consent", "cookie", "cookiebanner", "cookieconsent", "cookies", "gdpr"];

/// Words that name an `<aside>` that belongs to the text.
#[rustfmt::skip]
const REMARKS: &[&str] = &[
    "admonition", "callout", "caution", "danger", "footnote", "note", "quote", "tip", "topic",
    "warning",
];

/// Pairs of words that name a line on when or from what the page was built, in any language.
#[rustfmt::skip]
const STAMPS: &[(&str, &str)] = &[
    ("build", "date"), ("build", "info"), ("build", "stamp"), ("build", "time"), ("last", "modified"),
    ("last", "updated"), ("revision", "date"),
];

/// The bytes of text that such a line has, at most.
const LONGEST_STAMP: u32 = 100;

/// The share of its text that running text has in links, at most.
const CITING: f32 = 0.2;

/// How many nodes of an element are looked at to tell what it is.
const GLANCE: usize = 100;

/// How surely an element is furniture.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Sign {
    /// Its name is often that of furniture, and often not.
    Hinted,
    /// Its name is that of furniture.
    Named,
    /// Its tag or role says so.
    Declared,
}

impl Content<'_> {
    /// Notes the sign of each element in `node`. Returns true if it holds the `<main>`, since
    /// then it is no furniture, whatever its name.
    pub(super) fn read_signs(
        &self,
        node: Node,
        is_in_content: bool,
        signs: &mut [Option<Sign>],
    ) -> bool {
        let size = self.size(node);
        if self.is_dropped(node)
            || matches!(node.kind(), Kind::Text | Kind::Code | Kind::CodeBlock | Kind::Heading(_))
        {
            return false;
        }
        let holds_content = is_in_content || is_main(node) || node.name() == "article";
        // Dropping a word from a sentence would falsify it.
        let is_sentence = node.children().any(|child| child.text().contains(char::is_alphanumeric));
        let mut holds_main = is_main(node) && size.text > 0;
        for child in node.children().filter(|child| !is_sentence || child.kind().is_block()) {
            holds_main |= self.read_signs(child, holds_content, signs);
        }
        if !holds_main {
            signs[node.id] =
                self.declared(node, is_in_content).or_else(|| self.named(node, is_in_content));
        }
        holds_main
    }

    fn declared(&self, node: Node, is_in_content: bool) -> Option<Sign> {
        let size = self.size(node);
        let parent = node.parent().map_or("", Node::name);
        let is_furniture = match (node.name(), node.attribute("role").unwrap_or_default()) {
            (_, "note" | "doc-footnote" | "doc-endnotes") => false,
            ("nav", _) if is_in_content && is_index(node) => false,
            (_, "navigation" | "contentinfo" | "search" | "menu" | "menubar" | "toolbar") => true,
            (_, "dialog" | "alertdialog" | "tooltip") | ("nav" | "search", _) => true,
            ("aside", _) | (_, "complementary") => !is_remark(node, size, is_in_content),
            ("footer", _) if parent == "article" => !is_plain_prose(node, size),
            ("footer", _) => !matches!(parent, "blockquote" | "figure"),
            ("header", _) | (_, "banner") => {
                !is_in_content && parent != "section" && !self.holds_only_title(node)
            }
            _ => false,
        };
        is_furniture.then_some(Sign::Declared)
    }

    fn named(&self, node: Node, is_in_content: bool) -> Option<Sign> {
        let size = self.size(node);
        if matches!(node.name(), "html" | "body")
            || (is_in_content && matches!(node.kind(), Kind::Row | Kind::Cell))
        {
            return None;
        }
        if size.text <= LONGEST_STAMP && !size.has_heading && names(node).any(names_stamp) {
            return Some(Sign::Named);
        }
        // Furniture leads elsewhere or asks for something. A `share-price` does neither.
        let is_text = || {
            let is_inert = size.linked == 0 && !has_any(node, is_control);
            (is_inert && (is_in_content || size.has_heading))
                || (is_in_content && is_plain_prose(node, size))
        };
        let has_button = || has_any(node, |it| it.name() == "button");
        let is_policy = || is_in_content && (size.has_heading || size.has_table) && !has_button();
        let sign_of = |word: &str| match word {
            "comments" | "commentlist" => Some(Sign::Named),
            _ if size.has_code => None,
            _ if CONSENT.contains(&word) => (!is_policy()).then_some(Sign::Named),
            "toc" => leads_within_page(node).then_some(Sign::Named),
            _ if NAMES.contains(&word) => Some(Sign::Named),
            _ if word.ends_with("footer") || word.ends_with("sidebar") => Some(Sign::Named),
            _ if is_in_content && size.has_heading && size.linked_share() < 0.5 => None,
            _ if HINTS.contains(&word) => Some(Sign::Hinted),
            _ if word.ends_with("nav") || word.ends_with("menu") => Some(Sign::Hinted),
            _ => None,
        };
        // A form that has nothing to type in holds an offer, with its price and a button.
        let is_form = node.name() == "form"
            && !size.has_code
            && !size.has_table
            && (!is_in_content || has_any(node, is_text_field));
        let is_surely = |word: &str| {
            word.starts_with("comment") || word.ends_with("footer") || word.ends_with("sidebar")
        };
        names(node)
            .flat_map(words)
            .filter_map(|word| sign_of(&word).filter(|_| is_surely(&word) || !is_text()))
            .chain(is_form.then_some(Sign::Named))
            .max()
    }

    /// True if `node` has the page's one `<h1>`, which is then no site's name.
    fn holds_only_title(&self, node: Node) -> bool {
        self.size(node).has_title && self.titles == 1
    }
}

/// True for an `<aside>` that belongs to the text, such as a warning or a footnote.
fn is_remark(aside: Node, size: Size, is_in_content: bool) -> bool {
    let is_prose = size.is_prose() && size.linked_share() < 0.1 && !size.has_heading;
    names(aside).flat_map(words).any(|word| REMARKS.contains(&&*word))
        || (is_in_content && (size.has_code || is_prose))
}

/// True for sentences with few links, and with nothing to press or fill in.
fn is_plain_prose(node: Node, size: Size) -> bool {
    let asks = |node: Node| node.kind() != Kind::Link && is_control(node);
    size.is_prose() && size.linked_share() < CITING && !has_any(node, asks)
}

fn names_stamp(name: &str) -> bool {
    words(name).zip(words(name).skip(1)).any(|(first, second)| STAMPS.contains(&(&first, &second)))
}

fn has_any(node: Node, test: impl Fn(Node) -> bool) -> bool {
    node.subtree().take(GLANCE).any(test)
}

fn is_control(node: Node) -> bool {
    matches!(node.name(), "a" | "button" | "form" | "iframe" | "input" | "script")
}

fn is_text_field(node: Node) -> bool {
    let is_typed_in =
        || matches!(node.attribute("type"), None | Some("email" | "password" | "search" | "text"));
    node.name() == "textarea" || (node.name() == "input" && is_typed_in())
}

/// True for a `<nav>` that is all there is under a page's heading.
fn is_index(nav: Node) -> bool {
    let is_last = |parent: Node| parent.ids().end - nav.ids().end <= 1;
    nav.previous_element().is_some_and(|before| before.kind() == Kind::Heading(1))
        && nav.parent().is_some_and(is_last)
}

/// True if the first links in `node` lead to places in the same page.
fn leads_within_page(node: Node) -> bool {
    let mut targets = node.subtree().take(GLANCE).filter_map(|it| it.attribute("href")).peekable();
    targets.peek().is_some() && targets.all(|target| target.contains('#'))
}
