//! Carries out html5ever's orders on a [`Draft`], and counts the steps that it takes.

use std::borrow::Cow;
use std::cell::{Cell, RefCell};

use html5ever::interface::{ElementFlags, NodeOrText, QuirksMode, TreeSink};
use html5ever::tendril::StrTendril;
use html5ever::{Attribute, ExpandedName, LocalName, Namespace, QualName, local_name, ns};

use super::draft::{DOCUMENT, Draft, NONE};
use crate::html::tree::Span;
use crate::{NoText, limits};

/// The steps charged for each byte of an element's attributes. The parser repeats a misnested
/// element, and every later pass reads the attributes of each copy.
const STEPS_PER_BYTE: usize = 4;

#[derive(Clone, Default)]
pub(super) struct Handle {
    id: u32,
    namespace: Namespace,
    name: LocalName,
}

pub(super) struct Sink {
    pub draft: RefCell<Draft>,
    steps: Cell<usize>,
}

impl Sink {
    pub fn new() -> Self {
        Self { draft: RefCell::new(Draft::new()), steps: Cell::new(0) }
    }

    pub fn charge(&self, steps: usize) {
        self.steps.set(self.steps.get() + steps);
    }

    pub fn check_limits(&self) -> Result<(), NoText> {
        let draft = self.draft.borrow();
        if draft.depth > limits::DEPTH {
            Err(NoText::TooDeep { limit: limits::DEPTH })
        } else if draft.size() > limits::NODES {
            Err(NoText::TooMuchMarkup { limit: limits::NODES })
        } else if self.steps.get() > limits::PARSER_STEPS {
            Err(NoText::Tangled)
        } else {
            Ok(())
        }
    }

    fn insert(&self, child: NodeOrText<Handle>, parent: u32, next: u32) {
        let mut draft = self.draft.borrow_mut();
        match child {
            NodeOrText::AppendNode(Handle { id: NONE, .. }) => {}
            NodeOrText::AppendNode(child) => draft.insert(child.id, parent, next),
            NodeOrText::AppendText(text) => draft.insert_text(&text, parent, next),
        }
    }
}

/// Stands in for a tag's attributes, which are in the draft already. html5ever copies and sorts
/// the attributes that it is given, so it gets only this one, whose value says where they are.
pub(super) fn stand_in(attributes: Span) -> Vec<Attribute> {
    if attributes.range().is_empty() {
        return Vec::new();
    }
    let mut value = StrTendril::new();
    // Seven bits to a byte keep the text ASCII, and short enough to need no allocation.
    for number in [attributes.start, attributes.end] {
        value.extend([21, 14, 7, 0].map(|shift| char::from((number >> shift) as u8 & 0x7f)));
    }
    vec![Attribute { name: QualName::new(None, ns!(), local_name!("id")), value }]
}

fn stood_for(stand_in: &[Attribute]) -> Span {
    let Some(attribute) = stand_in.first() else { return Span::default() };
    let number = |digits: &[u8]| digits.iter().fold(0, |sum, digit| sum << 7 | u32::from(*digit));
    let (start, end) = attribute.value.as_bytes().split_at(4);
    Span { start: number(start), end: number(end) }
}

impl TreeSink for Sink {
    type Handle = Handle;
    type Output = Draft;
    type ElemName<'a> = ExpandedName<'a>;

    fn finish(self) -> Draft {
        self.draft.into_inner()
    }

    fn get_document(&self) -> Handle {
        Handle { id: DOCUMENT, ..Handle::default() }
    }

    fn elem_name<'a>(&'a self, target: &'a Handle) -> ExpandedName<'a> {
        self.charge(1);
        ExpandedName { ns: &target.namespace, local: &target.name }
    }

    fn same_node(&self, one: &Handle, other: &Handle) -> bool {
        self.charge(1);
        one.id == other.id
    }

    fn create_element(&self, name: QualName, stand_in: Vec<Attribute>, _: ElementFlags) -> Handle {
        let mut draft = self.draft.borrow_mut();
        let attributes = stood_for(&stand_in);
        let own = &draft.strings.attributes[attributes.range()];
        if let (Some(first), Some(last)) = (own.first(), own.last()) {
            self.charge((last.end - first.name) as usize * STEPS_PER_BYTE);
        }
        let id = draft.create(name.local.clone(), attributes);
        Handle { id, namespace: name.ns, name: name.local }
    }

    fn add_attrs_if_missing(&self, target: &Handle, stand_in: Vec<Attribute>) {
        self.draft.borrow_mut().set_attributes_if_none(target.id, stood_for(&stand_in));
    }

    fn append(&self, parent: &Handle, child: NodeOrText<Handle>) {
        self.insert(child, parent.id, NONE);
    }

    fn append_before_sibling(&self, sibling: &Handle, child: NodeOrText<Handle>) {
        let parent = self.draft.borrow().parent(sibling.id);
        self.insert(child, parent, sibling.id);
    }

    fn append_based_on_parent_node(
        &self,
        table: &Handle,
        other: &Handle,
        child: NodeOrText<Handle>,
    ) {
        let has_parent = self.draft.borrow().parent(table.id) != NONE;
        if has_parent {
            self.append_before_sibling(table, child)
        } else {
            self.append(other, child)
        }
    }

    fn remove_from_parent(&self, target: &Handle) {
        self.draft.borrow_mut().detach(target.id);
    }

    fn reparent_children(&self, from: &Handle, to: &Handle) {
        self.charge(self.draft.borrow_mut().move_children(from.id, to.id));
    }

    fn get_template_contents(&self, template: &Handle) -> Handle {
        template.clone()
    }

    fn create_comment(&self, _: StrTendril) -> Handle {
        Handle::default()
    }

    fn create_pi(&self, _: StrTendril, _: StrTendril) -> Handle {
        Handle::default()
    }

    fn append_doctype_to_document(&self, _: StrTendril, _: StrTendril, _: StrTendril) {}

    fn set_quirks_mode(&self, _: QuirksMode) {}

    fn parse_error(&self, _: Cow<'static, str>) {}
}
