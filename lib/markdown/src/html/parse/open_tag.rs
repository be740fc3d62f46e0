//! The tag that the tokenizer is reading.

use html5ever::tokenizer::TagKind;

use crate::html::tree::{Attribute, Span, Strings};

/// The attributes that are kept of one tag.
const MOST_ATTRIBUTES: usize = 256;

#[derive(Default)]
pub(super) struct OpenTag {
    pub name: Vec<u8>,
    pub is_end: bool,
    pub is_self_closing: bool,
    /// The names and values of its attributes, one after the other.
    pub text: Vec<u8>,
    /// Where each attribute's name and value begin in that.
    starts: Vec<(usize, usize)>,
    /// True while an attribute past the limit is read.
    is_full: bool,
}

impl OpenTag {
    pub fn begin(&mut self, kind: TagKind) {
        (self.is_end, self.is_self_closing, self.is_full) = (kind == TagKind::EndTag, false, false);
        self.name.clear();
        self.text.clear();
        self.starts.clear();
    }

    pub fn begin_attribute(&mut self) {
        self.is_full = self.starts.len() == MOST_ATTRIBUTES;
        if !self.is_full {
            self.starts.push((self.text.len(), self.text.len()));
        }
    }

    pub fn push_attribute_name(&mut self, name: &[u8]) {
        if let (false, Some((_, value))) = (self.is_full, self.starts.last_mut()) {
            self.text.extend_from_slice(name);
            *value = self.text.len();
        }
    }

    pub fn push_attribute_value(&mut self, value: &[u8]) {
        if !self.is_full {
            self.text.extend_from_slice(value);
        }
    }

    /// Adds the attributes to `strings`, and says where they are.
    pub fn store_attributes(&self, strings: &mut Strings) -> Span {
        // The input is UTF-8, and the tokenizer splits it only at ASCII.
        let Ok(text) = str::from_utf8(&self.text) else { return Span::default() };
        let place = |at: usize| (strings.text.len() + at) as u32;
        let start = strings.attributes.len() as u32;
        for (index, (name, value)) in self.starts.iter().enumerate() {
            let end = self.starts.get(index + 1).map_or(text.len(), |next| next.0);
            let (name, value, end) = (place(*name), place(*value), place(end));
            strings.attributes.push(Attribute { name, value, end });
        }
        strings.text += text;
        Span { start, end: strings.attributes.len() as u32 }
    }
}
