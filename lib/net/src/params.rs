//! The fields of a query or a form, and the errors that name a mistake in them.

use std::{fmt::Display, marker::PhantomData, str::FromStr};

use lcc_model::text;

use crate::Problem;

/// The fields of a query or form. Take each that the route knows, then call [`Self::finish`].
///
/// [`query!`](crate::query) and [`form!`](crate::form) declare structs that take their own fields.
#[derive(Debug, Default)]
pub struct Params {
    /// The names and values that have not been taken.
    pairs: Vec<(String, String)>,
    /// The names that the route has asked for, to list in an error.
    known: Vec<&'static str>,
}

/// The values that a request gave under one name, not yet parsed as a `T`.
#[derive(Clone)]
pub struct Field<T> {
    name: &'static str,
    values: Vec<String>,
    parsed: PhantomData<T>,
}

impl Params {
    /// Reads `application/x-www-form-urlencoded` text.
    pub fn parse(encoded: &[u8]) -> Self {
        Self {
            pairs: url::form_urlencoded::parse(encoded).into_owned().collect(),
            known: Vec::new(),
        }
    }

    pub fn extend(&mut self, pairs: Vec<(String, String)>) {
        self.pairs.extend(pairs);
    }

    pub(crate) fn into_pairs(self) -> impl Iterator<Item = (String, String)> {
        self.pairs.into_iter()
    }

    /// Takes every value of this name, to be parsed later or never.
    pub fn take_field<T>(&mut self, name: &'static str) -> Field<T> {
        self.known.push(name);
        let values = self.pairs.extract_if(.., |(key, _)| key == name).map(|(_, value)| value);
        Field { name, values: values.collect(), parsed: PhantomData }
    }

    /// Takes and parses a field that may be absent.
    pub fn take<T: FromStr<Err: Display>>(
        &mut self,
        name: &'static str,
    ) -> Result<Option<T>, Problem> {
        self.take_field(name).optional()
    }

    /// Refuses any field that is left, since a misspelt filter would silently select everything.
    pub fn finish(self) -> Result<(), Problem> {
        let Some((name, _)) = self.pairs.first() else { return Ok(()) };
        let known = if self.known.is_empty() { "none".into() } else { self.known.join(", ") };
        let name = text::excerpt(name, 100);
        Err(Problem::bad_request(format_args!(
            "unknown parameter {name:?}; this route takes {known}"
        )))
    }
}

impl<T> Field<T> {
    /// Parses the one value, trimmed. An empty value counts as absent, and a second is an error.
    pub fn optional_with<E: Display>(
        self,
        parse: impl FnOnce(&str) -> Result<T, E>,
    ) -> Result<Option<T>, Problem> {
        let name = self.name;
        match &self.values[..] {
            [_, _, ..] => Err(Problem::bad_request(format_args!("{name} is given more than once"))),
            [value] if !value.trim().is_empty() => parse(value.trim())
                .map(Some)
                .map_err(|error| Problem::bad_request(format_args!("{name}: {error}"))),
            _ => Ok(None),
        }
    }

    /// The same field with its values joined by commas, for a list that may also be repeated.
    pub fn joined(mut self) -> Self {
        self.values.retain(|value| !value.trim().is_empty());
        Self { values: vec![self.values.join(",")], ..self }
    }

    /// Every value as it was sent, for a field that may be repeated.
    pub fn all(self) -> Vec<String> {
        self.values
    }

    /// The same field, to be parsed as another type than the one that describes it.
    pub fn read_as<U>(self) -> Field<U> {
        Field { name: self.name, values: self.values, parsed: PhantomData }
    }
}

impl<T: FromStr<Err: Display>> Field<T> {
    /// Like [`Self::optional_with`], with the type's own parser.
    pub fn optional(self) -> Result<Option<T>, Problem> {
        self.optional_with(str::parse)
    }

    /// Like [`Self::optional`], but an absent value is an error.
    pub fn required(self) -> Result<T, Problem> {
        let name = self.name;
        self.optional()?.ok_or_else(|| Problem::bad_request(format_args!("{name} is missing")))
    }
}
