//! The words that stand for an element that has meaning but no text.

use super::Node;

pub(super) enum StandIn<'t> {
    /// The box of an item in a list of tasks.
    Box { is_ticked: bool },
    /// The name of an icon, which may be all that a cell says.
    Icon(&'t str),
    /// A frame, a video or a sound that has a title.
    Embedded { title: &'t str, source: &'t str },
}

pub(super) fn stand_in(node: Node<'_>) -> Option<StandIn<'_>> {
    let label = || {
        let labels = ["aria-label", "title"].into_iter().filter_map(|name| node.attribute(name));
        let inner = node.children().take(2).filter(|child| child.name() == "title");
        labels
            .chain(inner.flat_map(Node::children).map(Node::text))
            .find(|it| !it.trim().is_empty())
    };
    match node.name() {
        "input" => (node.attribute("type") == Some("checkbox")
            && node.attribute("disabled").is_some())
        .then(|| StandIn::Box { is_ticked: node.attribute("checked").is_some() }),
        "svg" => label().map(StandIn::Icon),
        "i" | "span" if node.ids().len() == 1 => label().map(StandIn::Icon),
        "iframe" | "video" | "audio" => {
            let mut sources = [node].into_iter().chain(node.children().take(4));
            let source = sources.find_map(|it| it.attribute("src"))?;
            Some(StandIn::Embedded { title: label()?, source })
        }
        _ => None,
    }
}
