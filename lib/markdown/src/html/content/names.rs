//! The words with which a page's author names an element, in its classes and its id.

use std::borrow::Cow;

use crate::html::Node;
use crate::html::kind::Kind;

/// Beginnings of classes that tell a state or a subject, and not what the element is.
const QUALIFIERS: [&str; 7] = ["category-", "has-", "is-", "no-", "tag-", "with-", "without-"];

/// The classes and the id of `node`, and its own name if it is a custom element.
pub(super) fn names<'t>(node: Node<'t>) -> impl Iterator<Item = &'t str> {
    let is_qualifier = |class: &str| {
        class.contains([':', '[']) || QUALIFIERS.iter().any(|it| class.starts_with(it))
    };
    node.classes()
        .filter(move |class| !is_qualifier(class))
        .chain(node.attribute("id").filter(|id| !is_anchor(node, id)))
        .chain(Some(node.name()).filter(|name| name.contains('-')))
}

/// The words of a name in lower case: `siteFooter__nav2` has `site`, `footer` and `nav`.
pub(super) fn words(name: &str) -> impl Iterator<Item = Cow<'_, str>> {
    let mut rest = name;
    std::iter::from_fn(move || {
        rest = rest.trim_start_matches(|c: char| !c.is_ascii_alphabetic());
        let ends_word = |pair: &[u8]| {
            !pair[1].is_ascii_alphabetic()
                || (pair[0].is_ascii_lowercase() && pair[1].is_ascii_uppercase())
        };
        let word;
        (word, rest) = rest.split_at(
            rest.as_bytes().windows(2).position(ends_word).map_or(rest.len(), |at| at + 1),
        );
        let has_capitals = word.bytes().any(|byte| byte.is_ascii_uppercase());
        (!word.is_empty())
            .then(|| if has_capitals { word.to_ascii_lowercase().into() } else { word.into() })
    })
}

/// True if `id` is there to be linked to. It then names a subject: a section on cookies is no
/// cookie banner.
fn is_anchor(node: Node, id: &str) -> bool {
    let echoes = |heading: Node| {
        let text: String =
            heading.subtree().take(8).flat_map(|it| it.text().chars().take(200)).collect();
        id != "comments"
            && id.len() <= 100
            && words(id).all(|word| words(&text).any(|said| said == word))
    };
    if id.contains("comments") && node.subtree().skip(1).take(50).any(is_comment) {
        return false;
    }
    !matches!(node.kind(), Kind::Block | Kind::List | Kind::Table)
        || node.name() == "section"
        || node.classes().any(|class| class.starts_with("sect") || class.starts_with("refsect"))
        || node.subtree().take(4).find(|it| it.kind().is_heading()).is_some_and(echoes)
}

/// True for a part of what readers write under a page, or of the form in which they do.
fn is_comment(node: Node) -> bool {
    matches!(node.name(), "article" | "form" | "time")
        || (node.kind().is_block() && node.classes().any(|class| class.contains("comment")))
}
