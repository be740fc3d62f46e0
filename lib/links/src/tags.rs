//! Reads the tags and the text of a page, without building its tree.

use std::ops::ControlFlow;

use html5gum::{Emitter, State, Tokenizer};

/// The attributes that a crawler needs. The others are passed over.
const NAMES: [&[u8]; 12] = [
    b"href",
    b"src",
    b"rel",
    b"style",
    b"type",
    b"name",
    b"content",
    b"http-equiv",
    b"srcset",
    b"poster",
    b"data",
    b"title",
];

/// A start tag.
#[derive(Default)]
pub struct Tag {
    pub name: Vec<u8>,
    /// True inside `<noscript>`, which most visitors never see.
    pub is_fallback: bool,
    /// The index in [`NAMES`] of each attribute, and where its value begins in `values`.
    attributes: Vec<(usize, usize)>,
    values: Vec<u8>,
}

impl Tag {
    pub fn get(&self, name: &str) -> Option<&str> {
        let at = self.attributes.iter().position(|(known, _)| NAMES[*known] == name.as_bytes())?;
        let end = self.attributes.get(at + 1).map_or(self.values.len(), |(_, start)| *start);
        str::from_utf8(&self.values[self.attributes[at].1..end]).ok()
    }

    /// True if an attribute, such as `rel`, has one of these words.
    pub fn has_word(&self, name: &str, words: &[&str]) -> bool {
        let mut own = self.get(name).unwrap_or_default().split([' ', ',', '\t', '\n']);
        own.any(|own| words.iter().any(|word| word.eq_ignore_ascii_case(own)))
    }
}

/// The text of a page. A space stands for each tag.
#[derive(Default)]
pub struct Text {
    pub title: Vec<u8>,
    pub shown: Vec<u8>,
    pub styles: Vec<u8>,
}

/// Calls `visit` for each start tag outside a template, until it breaks. Returns the text so far.
pub fn read(html: &str, visit: impl FnMut(&Tag) -> ControlFlow<()>) -> Text {
    let mut text = Text { shown: b" ".into(), ..Text::default() };
    let reader = Reader { visit, text: &mut text, tag: Tag::default(), state: Place::default() };
    Tokenizer::new_with_emitter(html, reader).next();
    text
}

struct Reader<'a, V> {
    visit: V,
    text: &'a mut Text,
    tag: Tag,
    state: Place,
}

/// Where the tokenizer is.
#[derive(Default)]
struct Place {
    is_end_tag: bool,
    is_self_closing: bool,
    /// The name of the attribute that is being read, until its value begins.
    attribute: Vec<u8>,
    keeps_value: bool,
    /// The element whose content is not markup, while inside one.
    raw: Vec<u8>,
    templates: u32,
    is_done: bool,
}

/// How the content of an element is read, if not as markup.
fn raw_state(name: &[u8]) -> Option<State> {
    match name {
        b"title" | b"textarea" => Some(State::RcData),
        b"script" => Some(State::ScriptData),
        b"style" | b"iframe" | b"xmp" | b"noembed" => Some(State::RawText),
        _ => None,
    }
}

impl<V: FnMut(&Tag) -> ControlFlow<()>> Emitter for Reader<'_, V> {
    type Token = ();

    fn pop_token(&mut self) -> Option<()> {
        self.state.is_done.then_some(())
    }

    fn emit_string(&mut self, piece: &[u8]) {
        match &self.state.raw[..] {
            [] if self.state.templates == 0 && !self.tag.is_fallback => &mut self.text.shown,
            // A drawing in the body has a title too.
            b"title" if self.text.shown.trim_ascii_end().is_empty() => &mut self.text.title,
            b"style" => &mut self.text.styles,
            _ => return,
        }
        .extend_from_slice(piece);
    }

    fn init_start_tag(&mut self) {
        self.tag.name.clear();
        self.tag.attributes.clear();
        self.tag.values.clear();
        (self.state.is_end_tag, self.state.is_self_closing) = (false, false);
    }

    fn init_end_tag(&mut self) {
        self.init_start_tag();
        self.state.is_end_tag = true;
    }

    fn push_tag_name(&mut self, piece: &[u8]) {
        self.tag.name.extend_from_slice(piece);
    }

    fn set_self_closing(&mut self) {
        self.state.is_self_closing = true;
    }

    fn init_attribute(&mut self) {
        self.state.attribute.clear();
    }

    fn push_attribute_name(&mut self, piece: &[u8]) {
        self.state.attribute.extend_from_slice(piece);
    }

    fn push_attribute_value(&mut self, piece: &[u8]) {
        let (Place { attribute, keeps_value, .. }, tag) = (&mut self.state, &mut self.tag);
        if !attribute.is_empty() {
            // As in browsers, the first of a repeated attribute counts.
            let known = NAMES.iter().position(|name| name == attribute);
            let known = known.filter(|known| tag.attributes.iter().all(|(it, _)| it != known));
            tag.attributes.extend(known.map(|known| (known, tag.values.len())));
            *keeps_value = known.is_some();
            attribute.clear();
        }
        if *keeps_value {
            tag.values.extend_from_slice(piece);
        }
    }

    fn emit_current_tag(&mut self) -> Option<State> {
        let (state, tag) = (&mut self.state, &mut self.tag);
        state.raw.clear();
        if self.text.shown.last().is_some_and(|last| *last != b' ') {
            self.text.shown.push(b' ');
        }
        match (&tag.name[..], state.is_end_tag) {
            (b"template", false) => state.templates += 1,
            (b"template", true) => state.templates = state.templates.saturating_sub(1),
            (b"noscript", is_end) => tag.is_fallback = !is_end,
            (_, false) if state.templates == 0 => state.is_done |= (self.visit)(tag).is_break(),
            _ => {}
        }
        let next = raw_state(&tag.name).filter(|_| !state.is_end_tag && !state.is_self_closing)?;
        state.raw.extend_from_slice(&tag.name);
        Some(next)
    }

    fn current_is_appropriate_end_tag_token(&mut self) -> bool {
        self.state.is_end_tag && self.tag.name == self.state.raw
    }

    fn should_emit_errors(&mut self) -> bool {
        false
    }

    fn set_last_start_tag(&mut self, _: Option<&[u8]>) {}
    fn emit_eof(&mut self) {}
    fn emit_error(&mut self, _: html5gum::Error) {}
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
