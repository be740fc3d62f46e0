//! A parsed page. Its nodes lie in document order, so a subtree is a range of ids, a pass from the
//! front meets parents first, and a pass from the back meets children first.

use std::iter::successors;
use std::ops::Range;

use html5ever::LocalName;

use super::kind::Kind;

/// The bytes of an element's classes that are read. Each of its children may ask for them.
const LONGEST_CLASSES: usize = 500;

pub(crate) struct Tree {
    /// The first is the document, which holds the rest.
    pub(super) entries: Vec<Entry>,
    pub(super) strings: Strings,
}

/// A range of bytes in [`Strings::text`], or of [`Strings::attributes`].
#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Span {
    pub start: u32,
    pub end: u32,
}

impl Span {
    pub fn range(self) -> Range<usize> {
        self.start as usize..self.end as usize
    }
}

/// All the text and attributes of a page.
#[derive(Default)]
pub(super) struct Strings {
    pub text: String,
    pub attributes: Vec<Attribute>,
}

/// Where an attribute's name begins in the text, where its value follows, and where that ends.
#[derive(Debug, Clone, Copy)]
pub(super) struct Attribute {
    pub name: u32,
    pub value: u32,
    pub end: u32,
}

pub(super) struct Entry {
    pub name: LocalName,
    pub kind: Kind,
    /// An element's attributes, or a text node's text.
    pub content: Span,
    pub parent: u32,
    /// The nearest element before it among its siblings, or 0.
    pub previous_element: u32,
    /// The id after its last descendant.
    pub end: u32,
}

impl Tree {
    pub fn len(&self) -> usize {
        self.entries.len()
    }

    pub fn node(&self, id: usize) -> Node<'_> {
        Node { tree: self, id }
    }

    pub fn nodes(&self) -> impl DoubleEndedIterator<Item = Node<'_>> {
        (0..self.len()).map(|id| self.node(id))
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Node<'t> {
    tree: &'t Tree,
    pub id: usize,
}

impl<'t> Node<'t> {
    fn entry(self) -> &'t Entry {
        &self.tree.entries[self.id]
    }

    pub(super) fn kind(self) -> Kind {
        self.entry().kind
    }

    /// An element's name. Other nodes have an empty one.
    pub fn name(self) -> &'t str {
        &self.entry().name
    }

    pub fn is_element(self) -> bool {
        self.id > 0 && self.kind() != Kind::Text
    }

    /// A text node's text. Other nodes have none.
    pub fn text(self) -> &'t str {
        if self.kind() == Kind::Text {
            &self.tree.strings.text[self.entry().content.range()]
        } else {
            ""
        }
    }

    /// The text of all that is in this node.
    pub fn all_text(self) -> String {
        self.subtree().map(Node::text).collect()
    }

    pub fn attribute(self, name: &str) -> Option<&'t str> {
        let Strings { text, attributes } = &self.tree.strings;
        let own = if self.is_element() { &attributes[self.entry().content.range()] } else { &[] };
        let is_named = |it: &&Attribute| {
            &text.as_bytes()[it.name as usize..it.value as usize] == name.as_bytes()
        };
        own.iter().find(is_named).map(|it| &text[it.value as usize..it.end as usize])
    }

    pub fn classes(self) -> impl Iterator<Item = &'t str> {
        let classes = self.attribute("class").unwrap_or_default();
        classes[..classes.floor_char_boundary(LONGEST_CLASSES)].split_ascii_whitespace()
    }

    pub fn parent(self) -> Option<Self> {
        (self.id > 0).then(|| self.tree.node(self.entry().parent as usize))
    }

    /// The nodes around this one, from the nearest outwards.
    pub fn ancestors(self) -> impl Iterator<Item = Self> {
        successors(self.parent(), |node| node.parent())
    }

    pub fn previous_element(self) -> Option<Self> {
        let id = self.entry().previous_element as usize;
        (id > 0).then(|| self.tree.node(id))
    }

    /// The nodes that begin before this one, from the nearest backwards.
    pub fn preceding(self) -> impl Iterator<Item = Self> {
        (0..self.id).rev().map(|id| self.tree.node(id))
    }

    /// The nodes that begin after this one has ended.
    pub fn following(self) -> impl Iterator<Item = Self> {
        (self.ids().end..self.tree.len()).map(|id| self.tree.node(id))
    }

    pub fn children(self) -> impl Iterator<Item = Self> {
        let inside = move |id| self.ids().contains(&id).then(|| self.tree.node(id));
        successors(inside(self.id + 1), move |child| inside(child.ids().end))
    }

    /// The ids of this node and of all that is in it.
    pub fn ids(self) -> Range<usize> {
        self.id..self.entry().end as usize
    }

    pub fn contains(self, other: Self) -> bool {
        self.ids().contains(&other.id)
    }

    /// This node and all that is in it.
    pub fn subtree(self) -> impl DoubleEndedIterator<Item = Self> {
        self.ids().map(|id| self.tree.node(id))
    }

    /// The nodes of the subtree that pass `test`, without those inside another that does.
    pub fn outermost(self, mut test: impl FnMut(Self) -> bool) -> impl Iterator<Item = Self> {
        let mut ids = self.ids();
        std::iter::from_fn(move || {
            let found = ids.by_ref().map(|id| self.tree.node(id)).find(|node| test(*node))?;
            ids.start = found.ids().end;
            Some(found)
        })
    }
}
