//! The anchor by which a heading can be linked to.

use percent_encoding::percent_encode_byte;

use super::generated::is_generated;
use crate::html::Node;
use crate::html::kind::Kind;

const LONGEST: usize = 300;

/// How many nodes before a heading are searched for its anchor.
const LOOK_BACK: usize = 24;

/// How many bytes of text may come before the heading in the section that it opens.
const LONGEST_LEAD: usize = 40;

/// Ids that name a part of the layout, and not a section of the text.
const LAYOUT_WORDS: [&str; 12] = [
    "app",
    "body",
    "container",
    "content",
    "doc",
    "header",
    "inner",
    "main",
    "page",
    "primary",
    "root",
    "wrapper",
];

/// The anchor of `heading`, as it is written between `{#` and `}`.
pub(super) fn of(heading: Node) -> Option<String> {
    let permalinks = heading.subtree().filter(|node| is_permalink(*node, true));
    let section = heading.parent().filter(|parent| parent.name() == "section");
    let anchor = name_of(heading)
        .into_iter()
        .chain(permalinks.filter_map(|link| link.attribute("href")?.strip_prefix('#')))
        .chain(heading.subtree().filter(|node| can_be_anchor(*node)).filter_map(name_of).take(4))
        .chain(
            lead_up(heading)
                .filter(|node| section.is_some_and(|it| it.id == node.id))
                .filter_map(name_of),
        )
        .chain(lead_up(heading).filter(|node| marks(*node, heading)).filter_map(name_of))
        .take(8)
        .find(|name| (1..=LONGEST).contains(&name.len()) && !is_generated(name, heading))?;
    Some(anchor.chars().fold(String::new(), |mut written, c| {
        if c.is_whitespace() || c.is_control() || "{}<>\\`[]*".contains(c) {
            written.extend(c.encode_utf8(&mut [0; 4]).bytes().map(percent_encode_byte));
        } else {
            written.push(c);
        }
        written
    }))
}

/// True for a link whose only job is to give the address of its own place, such as `¶`.
pub(super) fn is_permalink(link: Node, is_in_heading: bool) -> bool {
    if link.kind() != Kind::Link || link.ids().len() > LOOK_BACK {
        return false;
    }
    let href = link.attribute("href").unwrap_or_default();
    let is_mark = |c: char| {
        c.is_whitespace() || "¶§#🔗⚓︎\u{200b}".contains(c) || ('\u{e000}'..='\u{f8ff}').contains(&c)
    };
    let has_class = || link.classes().any(|class| matches!(class, "headerlink" | "hash-link"));
    let shown =
        || link.outermost(|node| matches!(node.kind(), Kind::Text | Kind::Unshown | Kind::Image));
    href.contains('#')
        && (shown().all(|node| {
            node.text().chars().all(is_mark) && (is_in_heading || node.kind() != Kind::Image)
        }) || (has_class()
            && link.parent().is_some_and(|it| it.ids().len() > link.ids().len() + 1)))
}

fn can_be_anchor(node: Node) -> bool {
    matches!(node.name(), "a" | "span")
}

fn name_of<'t>(node: Node<'t>) -> Option<&'t str> {
    node.attribute("id").or_else(|| node.attribute("name").filter(|_| node.kind() == Kind::Link))
}

/// The nodes that lead up to `heading`, back to other content.
fn lead_up(heading: Node<'_>) -> impl Iterator<Item = Node<'_>> {
    let mut text = 0;
    heading.preceding().take(LOOK_BACK).take_while(move |node| {
        text += node.text().trim().len();
        let is_in_heading = node.parent().is_some_and(|parent| parent.kind().is_heading());
        text <= LONGEST_LEAD && !node.kind().is_heading() && !is_in_heading
    })
}

/// True if `node` is an empty anchor just before `heading`, or a section that `heading` opens.
fn marks(node: Node, heading: Node) -> bool {
    if node.contains(heading) {
        let is_layout = |word: &str| {
            word.is_empty() || LAYOUT_WORDS.iter().any(|it| word.to_lowercase().ends_with(it))
        };
        let names_layout = name_of(node).is_some_and(|id| id.split(['-', '_']).all(is_layout));
        return !matches!(node.name(), "html" | "body" | "main") && !names_layout;
    }
    let mut between = heading.preceding().take(heading.id - node.id);
    can_be_anchor(node) && between.all(|it| it.text().trim().is_empty())
}
