//! Hands html5gum's tokens to html5ever's tree builder, without comments and scripts.

use std::collections::{HashMap, HashSet};

use html5ever::interface::TreeSink;
use html5ever::tokenizer::states::RawKind;
use html5ever::tokenizer::{Tag, TagKind, Token, TokenSink, TokenSinkResult};
use html5ever::tree_builder::{TreeBuilder, TreeBuilderOpts};
use html5ever::{LocalName, local_name};
use html5gum::{Emitter, State};

use super::open_tag::OpenTag;
use super::sink::{Handle, Sink, stand_in};
use crate::html::tree::{Span, Tree};
use crate::{NoText, limits};

/// The different long names of elements in a page. They are interned in a table of fixed size.
const MOST_NAMES: usize = 4096;

/// The steps charged for comparing a formatting element with one that is open.
const STEPS_PER_COMPARISON: usize = 8;

/// The bytes that the buffer for text keeps between two runs of it.
const KEPT_BUFFER: usize = 64 << 10;

/// The elements that the parser opens again if they are left unclosed, but for links.
const FORMATTING: [&str; 13] =
    ["b", "big", "code", "em", "font", "i", "nobr", "s", "small", "strike", "strong", "tt", "u"];

pub(super) struct Builder {
    tree: TreeBuilder<Handle, Sink>,
    /// In XHTML, `<script/>` is a whole element.
    is_xhtml: bool,
    refusal: Option<NoText>,
    text: Vec<u8>,
    /// True inside a script or a style.
    skips_text: bool,
    tag: OpenTag,
    last_start_tag: Vec<u8>,
    long_names: HashSet<LocalName>,
    /// The attributes of formatting elements. The parser repeats at most three unclosed ones that
    /// are alike, so equal attributes must have equal stand-ins.
    formats: HashMap<Vec<u8>, Span>,
}

impl Builder {
    pub fn new(is_xhtml: bool) -> Self {
        let options = TreeBuilderOpts { scripting_enabled: false, ..TreeBuilderOpts::default() };
        Self {
            tree: TreeBuilder::new(Sink::new(), options),
            is_xhtml,
            refusal: None,
            text: Vec::new(),
            skips_text: false,
            tag: OpenTag::default(),
            last_start_tag: Vec::new(),
            long_names: HashSet::new(),
            formats: HashMap::new(),
        }
    }

    pub fn finish(self) -> Result<Tree, NoText> {
        self.tree.sink.check_limits()?;
        self.tree.sink.finish().finish()
    }

    /// Passes a token on, and returns the state in which the tokenizer is to go on.
    fn send(&mut self, token: Token) -> Option<State> {
        let result = self.tree.process_token(token, 1);
        if let Err(refusal) = self.tree.sink.check_limits() {
            self.refusal.get_or_insert(refusal);
        }
        match result {
            TokenSinkResult::Plaintext => Some(State::PlainText),
            TokenSinkResult::RawData(RawKind::Rcdata) => Some(State::RcData),
            TokenSinkResult::RawData(RawKind::Rawtext) => Some(State::RawText),
            TokenSinkResult::RawData(_) => Some(State::ScriptData),
            _ => None,
        }
    }

    fn send_text(&mut self) {
        self.text.retain(|byte| *byte != 0);
        if !self.text.is_empty() {
            let text = String::from_utf8_lossy(&self.text).as_ref().into();
            self.text.clear();
            self.text.shrink_to(KEPT_BUFFER);
            self.send(Token::CharacterTokens(text));
        }
    }

    fn send_tag(&mut self, kind: TagKind, name: LocalName, attributes: Span) -> Option<State> {
        let (attrs, self_closing) = (stand_in(attributes), self.tag.is_self_closing);
        self.send(Token::TagToken(Tag {
            kind,
            name,
            self_closing,
            attrs,
            had_duplicate_attributes: false,
        }))
    }

    fn send_start_tag(&mut self, name: LocalName) -> Option<State> {
        self.last_start_tag.clone_from(&self.tag.name);
        // In the head, a `<noscript>` would end at its first text and leave that to show.
        if name == local_name!("noscript") {
            self.send_tag(TagKind::StartTag, local_name!("body"), Span::default());
        }
        let attributes = if FORMATTING.contains(&&*name) {
            self.store_format()
        } else {
            self.store_attributes()
        };
        let state = self.send_tag(TagKind::StartTag, name.clone(), attributes);
        let is_open = state.is_some() || matches!(&*name, "a" | "div" | "i" | "span");
        if self.is_xhtml && self.tag.is_self_closing && is_open {
            return self.send_tag(TagKind::EndTag, name, Span::default());
        }
        self.skips_text = state.is_some() && matches!(&*name, "script" | "style");
        state
    }

    fn store_format(&mut self) -> Span {
        let depth = self.tree.sink.draft.borrow().depth;
        self.tree.sink.charge(depth * STEPS_PER_COMPARISON);
        if let Some(known) = self.formats.get(&self.tag.text) {
            return *known;
        }
        let stored = self.store_attributes();
        if self.formats.len() < limits::DEPTH {
            self.formats.insert(self.tag.text.clone(), stored);
        }
        stored
    }

    fn store_attributes(&self) -> Span {
        self.tag.store_attributes(&mut self.tree.sink.draft.borrow_mut().strings)
    }
}

impl Emitter for &mut Builder {
    type Token = NoText;

    fn pop_token(&mut self) -> Option<NoText> {
        self.refusal.take()
    }

    fn emit_string(&mut self, text: &[u8]) {
        if !self.skips_text {
            self.text.extend_from_slice(text);
        }
    }

    fn init_start_tag(&mut self) {
        self.tag.begin(TagKind::StartTag);
    }

    fn init_end_tag(&mut self) {
        self.tag.begin(TagKind::EndTag);
    }

    fn push_tag_name(&mut self, name: &[u8]) {
        self.tag.name.extend_from_slice(name);
    }

    fn set_self_closing(&mut self) {
        self.tag.is_self_closing = true;
    }

    fn init_attribute(&mut self) {
        self.tag.begin_attribute();
    }

    fn push_attribute_name(&mut self, name: &[u8]) {
        self.tag.push_attribute_name(name);
    }

    fn push_attribute_value(&mut self, value: &[u8]) {
        self.tag.push_attribute_value(value);
    }

    fn emit_current_tag(&mut self) -> Option<State> {
        self.send_text();
        self.skips_text = false;
        let name = LocalName::from(String::from_utf8_lossy(&self.tag.name));
        if name.is_dynamic()
            && self.long_names.insert(name.clone())
            && self.long_names.len() > MOST_NAMES
        {
            self.refusal = Some(NoText::Tangled);
        }
        if self.tag.is_end {
            self.send_tag(TagKind::EndTag, name, Span::default())
        } else {
            self.send_start_tag(name)
        }
    }

    fn emit_eof(&mut self) {
        self.send_text();
        self.send(Token::EOFToken);
        self.tree.end();
    }

    fn current_is_appropriate_end_tag_token(&mut self) -> bool {
        self.tag.is_end && self.tag.name == self.last_start_tag
    }

    fn adjusted_current_node_present_but_not_in_html_namespace(&mut self) -> bool {
        self.is_xhtml || self.tree.adjusted_current_node_present_but_not_in_html_namespace()
    }

    fn should_emit_errors(&mut self) -> bool {
        false
    }

    fn emit_error(&mut self, _: html5gum::Error) {}
    fn set_last_start_tag(&mut self, _: Option<&[u8]>) {}
    fn init_comment(&mut self) {}
    fn push_comment(&mut self, _: &[u8]) {}
    fn emit_current_comment(&mut self) {}
    fn init_doctype(&mut self) {}
    fn push_doctype_name(&mut self, _: &[u8]) {}
    fn set_force_quirks(&mut self) {}
    fn set_doctype_public_identifier(&mut self, _: &[u8]) {}
    fn set_doctype_system_identifier(&mut self, _: &[u8]) {}
    fn push_doctype_public_identifier(&mut self, _: &[u8]) {}
    fn push_doctype_system_identifier(&mut self, _: &[u8]) {}
    fn emit_current_doctype(&mut self) {}
    fn init_processing_instruction(&mut self) {}
    fn push_processing_instruction_target(&mut self, _: &[u8]) {}
    fn push_processing_instruction_data(&mut self, _: &[u8]) {}
    fn emit_current_processing_instruction(&mut self) {}
}
