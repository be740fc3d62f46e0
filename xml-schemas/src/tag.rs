//! A start tag and its attributes.

use std::{borrow::Cow, fmt::Display, str::FromStr};

use lcc_model::text::excerpt;
use quick_xml::events::attributes::{AttrError, Attributes};
use quick_xml::{XmlVersion, escape};

use crate::Error;

/// The text of a start tag. Its attributes are parsed each time that one is asked for.
pub struct Tag<'a> {
    /// What stands between `<` and `>` or `/>`.
    content: &'a str,
    name_length: usize,
    line: u64,
    bare_ampersands: bool,
}

impl<'a> Tag<'a> {
    pub fn new(content: &'a str, line: u64) -> Self {
        let name_length = content.bytes().position(|byte| byte <= b' ').unwrap_or(content.len());
        Self { content, name_length, line, bare_ampersands: false }
    }

    /// Reads an `&` that begins no reference as itself.
    pub fn with_bare_ampersands(self, bare_ampersands: bool) -> Self {
        Self { bare_ampersands, ..self }
    }

    pub fn qualified_name(&self) -> &'a str {
        &self.content[..self.name_length]
    }

    /// The name without its prefix, which may be any, and need not be declared.
    pub fn name(&self) -> &'a str {
        let name = self.qualified_name();
        name.split_once(':').map_or(name, |(_, local)| local)
    }

    /// An error that names this tag and its line.
    pub fn error(&self, cause: impl Display) -> Error {
        Error::malformed(self.line, format_args!("<{}>: {cause}", excerpt(self.name(), 40)))
    }

    /// Checks every attribute, and hands each to `visit` with its references resolved.
    pub fn for_each_attribute(
        &self,
        mut visit: impl FnMut(&'a str, Cow<'a, str>),
    ) -> Result<(), Error> {
        for attribute in Attributes::new(self.content, self.name_length) {
            let mut attribute = attribute.map_err(|error| {
                self.error(match error {
                    AttrError::Duplicated(..) => "an attribute appears twice",
                    _ => "an attribute is not of the form name=\"value\"",
                })
            })?;
            if self.bare_ampersands {
                attribute.value = escape_bare_ampersands(&attribute.value).into();
            }
            // The parser's own message would quote the value, which may be a password.
            let value = attribute.normalized_value(XmlVersion::Implicit1_0).map_err(|_| {
                let name = excerpt(attribute.key.0, 40);
                self.error(format_args!("{name} holds an & that begins no reference: write &amp;"))
            })?;
            visit(attribute.key.0, value);
        }
        Ok(())
    }

    /// Checks the attributes of an element that is otherwise ignored.
    pub fn check_attributes(&self) -> Result<(), Error> {
        self.for_each_attribute(|_, _| {})
    }

    /// The value of an attribute as it was written, with its references resolved.
    pub fn get(&self, wanted: &str) -> Result<Option<Cow<'a, str>>, Error> {
        let mut found = None;
        self.for_each_attribute(|name, value| {
            if name == wanted {
                found = Some(value);
            }
        })?;
        Ok(found)
    }

    /// Parses an attribute. An empty one counts as absent.
    pub fn optional<T: FromStr<Err: Display>>(&self, name: &str) -> Result<Option<T>, Error> {
        let value = self.get(name)?.filter(|value| !value.trim().is_empty());
        (value.map(|value| value.trim().parse()).transpose())
            .map_err(|error| self.error(format_args!("{name}: {error}")))
    }

    pub fn required<T: FromStr<Err: Display>>(&self, name: &str) -> Result<T, Error> {
        self.optional(name)?.ok_or_else(|| self.error(format_args!("{name} is missing")))
    }
}

/// Writes `&amp;` for each `&` that begins no reference.
fn escape_bare_ampersands(value: &str) -> String {
    let mut parts = value.split('&');
    let mut escaped = parts.next().unwrap_or_default().to_owned();
    for part in parts {
        let reference = part.find(';').map(|end| format!("&{}", &part[..=end]));
        let resolves = reference.is_some_and(|reference| escape::unescape(&reference).is_ok());
        escaped.push_str(if resolves { "&" } else { "&amp;" });
        escaped.push_str(part);
    }
    escaped
}
