//! The messages between a multiplexer and its robots. Each is one element, with nothing but
//! attributes and empty children. One with a `length` is followed by a newline and that many bytes.

use std::{fmt::Display, str::FromStr};

use crate::Error;
use crate::tokenizer::{Token, Tokenizer};
use crate::write::{attribute, open_root};

/// The schema of these messages.
pub const XSD: &str = include_str!("../xsd/robot.xsd");

const MAX_CHILDREN: usize = 10_000;

/// A message, or one of its children.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Element {
    pub name: String,
    attributes: Vec<(String, String)>,
    pub children: Vec<Element>,
}

impl Element {
    pub fn new(name: &str) -> Self {
        Self { name: name.into(), ..Self::default() }
    }

    /// Adds an attribute.
    pub fn with(self, name: &str, value: impl Display) -> Self {
        self.with_some(name, Some(value))
    }

    /// Adds an attribute if it has a value.
    pub fn with_some(mut self, name: &str, value: Option<impl Display>) -> Self {
        self.attributes.extend(value.map(|value| (name.into(), value.to_string())));
        self
    }

    /// Parses an attribute, if it is present.
    pub fn optional<T: FromStr<Err: Display>>(&self, name: &str) -> Result<Option<T>, Error> {
        let value =
            self.attributes.iter().find(|(key, _)| key == name).map(|(_, value)| value.parse());
        value.transpose().map_err(|error| self.error(format_args!("{name}: {error}")))
    }

    pub fn required<T: FromStr<Err: Display>>(&self, name: &str) -> Result<T, Error> {
        self.optional(name)?.ok_or_else(|| self.error(format_args!("{name} is missing")))
    }

    /// An error that names this element.
    pub fn error(&self, cause: impl Display) -> Error {
        Error::malformed(1, format_args!("<{}>: {cause}", lcc_model::text::excerpt(&self.name, 40)))
    }

    /// Appends the element as a message, which ends in a newline.
    pub fn write(&self, out: &mut String) {
        open_root(out, &self.name);
        self.write_attributes(out);
        if self.children.is_empty() {
            *out += "/>\n";
            return;
        }
        *out += ">\n";
        for child in &self.children {
            out.extend(["  <", &child.name]);
            child.write_attributes(out);
            *out += "/>\n";
        }
        out.extend(["</lococa:", &self.name, ">\n"]);
    }

    fn write_attributes(&self, out: &mut String) {
        for (name, value) in &self.attributes {
            attribute(out, name, value, usize::MAX);
        }
    }
}

/// Reads messages. Feed it a line at a time, so that it never sees the bytes that follow one.
#[derive(Default)]
pub struct ElementReader {
    tokens: Tokenizer,
    message: Element,
}

impl ElementReader {
    pub fn feed(&mut self, line: &[u8]) {
        self.tokens.feed(line);
    }

    /// The next message, or `None` if more lines are needed.
    pub fn read(&mut self) -> Result<Option<Element>, Error> {
        while let Some(token) = self.tokens.next()? {
            match token {
                Token::Start { depth: 0 } => self.message = self.element()?,
                Token::Start { depth: 1 } if self.message.children.len() < MAX_CHILDREN => {
                    self.message.children.push(self.element()?);
                }
                Token::End { depth: 0 } => return Ok(Some(std::mem::take(&mut self.message))),
                Token::End { .. } => {}
                _ => {
                    return Err(self
                        .tokens
                        .malformed("a message holds no text, and only a few empty elements"));
                }
            }
        }
        Ok(None)
    }

    /// The current start tag, as an element without children.
    fn element(&self) -> Result<Element, Error> {
        let (tag, mut attributes) = (self.tokens.tag(), Vec::new());
        tag.for_each_attribute(|name, value| {
            attributes.push((name.to_owned(), value.into_owned()))
        })?;
        Ok(Element { name: tag.name().into(), attributes, children: Vec::new() })
    }
}
