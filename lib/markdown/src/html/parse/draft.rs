//! A tree while it is being built, in which nodes can still move.

use html5ever::LocalName;

use crate::html::kind::Kind;
use crate::html::tree::{Entry, Span, Strings, Tree};
use crate::{NoText, limits};

/// The id that links to no node.
pub(super) const NONE: u32 = 0;
pub(super) const DOCUMENT: u32 = 1;

#[derive(Default)]
struct Linked {
    /// Empty for text.
    name: LocalName,
    content: Span,
    parent: u32,
    first_child: u32,
    last_child: u32,
    previous: u32,
    next: u32,
    /// Its depth when it was last inserted. Moving an ancestor leaves this stale.
    depth: u32,
}

pub(super) struct Draft {
    nodes: Vec<Linked>,
    pub strings: Strings,
    /// The depth of the node that was inserted last.
    pub depth: usize,
}

impl Draft {
    pub fn new() -> Self {
        let nodes = vec![Linked::default(), Linked::default()];
        Self { nodes, strings: Strings::default(), depth: 0 }
    }

    /// The number of nodes and attributes.
    pub fn size(&self) -> usize {
        self.nodes.len() + self.strings.attributes.len()
    }

    fn at(&mut self, id: u32) -> &mut Linked {
        &mut self.nodes[id as usize]
    }

    pub fn create(&mut self, name: LocalName, content: Span) -> u32 {
        self.nodes.push(Linked { name, content, ..Linked::default() });
        self.nodes.len() as u32 - 1
    }

    pub fn parent(&self, id: u32) -> u32 {
        self.nodes[id as usize].parent
    }

    pub fn set_attributes_if_none(&mut self, id: u32, attributes: Span) {
        if self.at(id).content.range().is_empty() {
            self.at(id).content = attributes;
        }
    }

    /// Puts `id` into `parent` before `next`, or last if that is [`NONE`].
    pub fn insert(&mut self, id: u32, parent: u32, next: u32) {
        self.detach(id);
        let previous = self.before(parent, next);
        self.join(parent, previous, id);
        self.join(parent, id, next);
        let depth = self.at(parent).depth + 1;
        (self.at(id).parent, self.at(id).depth) = (parent, depth);
        self.depth = depth as usize;
    }

    pub fn insert_text(&mut self, text: &str, parent: u32, next: u32) {
        let start = self.strings.text.len() as u32;
        self.strings.text += text;
        let end = self.strings.text.len() as u32;
        let id = self.before(parent, next);
        let previous = self.at(id);
        if id != NONE && previous.name.is_empty() && previous.content.end == start {
            previous.content.end = end;
        } else {
            let id = self.create(LocalName::default(), Span { start, end });
            self.insert(id, parent, next);
        }
    }

    pub fn detach(&mut self, id: u32) {
        let Linked { parent, previous, next, .. } = *self.at(id);
        if parent != NONE {
            self.join(parent, previous, next);
            self.at(id).parent = NONE;
        }
    }

    /// Moves all children of `from` to the end of `to`, and counts them.
    pub fn move_children(&mut self, from: u32, to: u32) -> usize {
        let mut count = 0;
        while let child @ 1.. = self.at(from).first_child {
            self.insert(child, to, NONE);
            count += 1;
        }
        count
    }

    fn before(&mut self, parent: u32, next: u32) -> u32 {
        if next == NONE { self.at(parent).last_child } else { self.at(next).previous }
    }

    /// Makes neighbours of two children of `parent`. [`NONE`] stands for its start or its end.
    fn join(&mut self, parent: u32, left: u32, right: u32) {
        match left {
            NONE => self.at(parent).first_child = right,
            _ => self.at(left).next = right,
        }
        match right {
            NONE => self.at(parent).last_child = left,
            _ => self.at(right).previous = left,
        }
    }

    /// Lays the nodes out in document order.
    pub fn finish(mut self) -> Result<Tree, NoText> {
        let mut entries = Vec::with_capacity(self.nodes.len());
        self.lay_out(DOCUMENT, 0, &mut entries)?;
        Ok(Tree { entries, strings: self.strings })
    }

    fn lay_out(&mut self, id: u32, depth: usize, entries: &mut Vec<Entry>) -> Result<(), NoText> {
        if depth > limits::DEPTH {
            return Err(NoText::TooDeep { limit: limits::DEPTH });
        }
        let Linked { name, content, first_child, .. } = std::mem::take(self.at(id));
        let kind = match &*name {
            "" if id == DOCUMENT => Kind::Block,
            "" => Kind::Text,
            name => Kind::of(name),
        };
        let own = entries.len();
        entries.push(Entry { name, kind, content, parent: 0, previous_element: 0, end: 0 });
        let (mut child, mut previous_element) = (first_child, 0);
        while child != NONE {
            let (next, placed) = (self.at(child).next, entries.len());
            self.lay_out(child, depth + 1, entries)?;
            let entry = &mut entries[placed];
            (entry.parent, entry.previous_element) = (own as u32, previous_element);
            if entry.kind != Kind::Text {
                previous_element = placed as u32;
            }
            child = next;
        }
        entries[own].end = entries.len() as u32;
        Ok(())
    }
}
