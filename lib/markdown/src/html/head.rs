//! What a page says of itself: its title, its language and the base of its links.

use super::kind::Kind;
use super::{Node, Tree};
use crate::labels;

pub(super) fn title(tree: &Tree) -> Option<String> {
    let of = |node: Node| labels::title(&node.all_text());
    let shown_text = |heading: Node| {
        let shown = heading.outermost(|node| matches!(node.kind(), Kind::Text | Kind::Unshown));
        labels::title(shown.map(Node::text).collect::<String>().trim().trim_end_matches('¶'))
    };
    elements(tree, "title")
        .next()
        .and_then(of)
        .or_else(|| labels::title(meta(tree, "property", "og:title")?))
        .or_else(|| elements(tree, "h1").find_map(shown_text))
}

pub(super) fn language(tree: &Tree) -> Option<String> {
    let of_root = |name| labels::language(elements(tree, "html").next()?.attribute(name)?);
    let of_meta = |key, name| labels::language(meta(tree, key, name)?);
    of_root("lang")
        .or_else(|| of_root("xml:lang"))
        .or_else(|| of_meta("http-equiv", "content-language"))
        .or_else(|| of_meta("name", "language"))
        .or_else(|| of_meta("property", "og:locale"))
}

pub(super) fn base(tree: &Tree) -> Option<&str> {
    elements(tree, "base").find_map(|base| base.attribute("href"))
}

/// The content of the first `<meta>` whose attribute `key` is `name`.
fn meta<'t>(tree: &'t Tree, key: &str, name: &str) -> Option<&'t str> {
    let is_named =
        |meta: &Node| meta.attribute(key).is_some_and(|it| it.eq_ignore_ascii_case(name));
    elements(tree, "meta").find(is_named)?.attribute("content")
}

/// The elements called `name`, but for those of a drawing or a template.
fn elements<'t>(tree: &'t Tree, name: &'static str) -> impl Iterator<Item = Node<'t>> {
    let found = tree
        .node(0)
        .outermost(move |it| it.name() == name || matches!(it.name(), "svg" | "template"));
    found.filter(move |node| node.name() == name)
}
