//! Furniture: the menus, banners, footers and boxes that a site puts around each page's content.

use super::names::{names, words};
use super::sizes::{MENU, Size};
use super::{Content, is_main};
use crate::html::Node;
use crate::html::kind::Kind;

/// Furniture that weighs less than this is never taken for the content, however bare the page is.
const SLIGHT: f32 = 500.0;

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

/// How many nodes of an element are looked at to tell what it is.
const GLANCE: usize = 100;

/// How surely an element is furniture.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Sign {
    /// Its name is often that of furniture, and often not.
    Hinted,
    /// Its name is that of furniture.
    Named,
    /// Its tag or role says so.
    Declared,
}

impl<'t> Content<'t> {
    pub(super) fn drop_furniture(&mut self) {
        let page = self.tree.node(0);
        let mut signs = vec![None; self.tree.len()];
        self.read_signs(page, false, &mut signs);

        // Beside a `<main>` that has content, furniture goes however large it is. So does a menu.
        let main = self
            .kept(page, is_main)
            .find(|it| self.size(*it).has_title || self.size(*it).prose > 0);
        self.drop_where(page, |node, size| {
            let is_beside_main = main.is_some_and(|main| !main.contains(node));
            let is_menu = size.linked_share() > MENU && !size.has_title && size.prose == 0;
            signs[node.id] >= Some(Sign::Named) && (is_beside_main || is_menu)
        });

        // The rest stays if it is most of the page, which may be all in one `<header>`.
        let whole = self.size(page).weight();
        self.drop_where(page, |node, size| {
            let share = if size.has_title { 0.3 } else { 0.8 };
            signs[node.id] == Some(Sign::Declared) && size.weight() <= SLIGHT.max(whole * share)
        });
        self.drop_named(&signs);
    }

    /// Drops what only its name marks as furniture.
    fn drop_named(&mut self, signs: &[Option<Sign>]) {
        let page = self.tree.node(0);
        let (whole, before) = (self.size(page), self.dropped.clone());
        let is_named = |node: Node, size: Size| {
            let share = match signs[node.id] {
                Some(Sign::Named) => 0.6,
                Some(Sign::Hinted) if size.linked_share() > MENU && !size.has_heading => 1.0,
                Some(Sign::Hinted) if !size.is_prose() => 0.3,
                _ => return false,
            };
            !size.has_title && size.weight() < SLIGHT.max(whole.weight() * share)
        };
        self.drop_where(page, is_named);

        // If next to no prose is left, the names misled, as `comments` does in a forum.
        if whole.prose > 1000 && self.size(page).prose < whole.prose / 5 {
            self.set_dropped(before);
            self.drop_where(page, |node, size| is_named(node, size) && size.prose == 0);
        }
    }

    /// Notes the sign of each element in `node`. Returns true if it holds the `<main>`, since
    /// then it is no furniture, whatever its name.
    fn read_signs(&self, node: Node, is_in_content: bool, signs: &mut [Option<Sign>]) -> bool {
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
            ("aside", _) | (_, "complementary") => !(is_in_content && is_remark(node, size)),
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
        let has_button = || node.subtree().take(GLANCE).any(|it| it.name() == "button");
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
        let of_form =
            (node.name() == "form" && !size.has_code && !size.has_table).then_some(Sign::Named);
        names(node).flat_map(words).filter_map(|word| sign_of(&word)).chain(of_form).max()
    }

    /// True if `node` has the page's one `<h1>`, which is then no site's name.
    fn holds_only_title(&self, node: Node) -> bool {
        self.size(node).has_title && self.titles == 1
    }
}

/// True for an `<aside>` that belongs to the text, such as a warning or a footnote.
fn is_remark(aside: Node, size: Size) -> bool {
    size.has_code
        || names(aside).flat_map(words).any(|word| REMARKS.contains(&&*word))
        || (size.is_prose() && size.linked_share() < 0.1 && !size.has_heading)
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
