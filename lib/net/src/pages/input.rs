//! One field of a form, with its label, its hint and its error.

use askama::{Template, filters::HtmlSafe};

/// A field, as [`Entries::input`](super::Entries::input) makes it. It escapes its own text.
#[derive(Template)]
#[template(path = "input.html")]
pub struct Input<'a> {
    name: &'a str,
    label: &'a str,
    value: &'a str,
    error: Option<String>,
    /// Backticks mark code in it.
    hint: String,
    kind: Kind,
    is_required: bool,
}

impl HtmlSafe for Input<'_> {}

#[derive(PartialEq)]
enum Kind {
    Line,
    Url,
    Number,
    Email,
    Password,
    Lines,
    Checkbox,
    /// One of these values, each with its name for people.
    Choice(Vec<(String, String)>),
}

impl<'a> Input<'a> {
    pub(super) fn new(
        name: &'a str,
        label: &'a str,
        value: &'a str,
        error: Option<String>,
    ) -> Self {
        Self {
            name,
            label,
            value,
            error,
            hint: String::new(),
            kind: Kind::Line,
            is_required: false,
        }
    }

    pub fn hint(self, hint: impl ToString) -> Self {
        Self { hint: hint.to_string(), ..self }
    }

    pub fn required(self) -> Self {
        Self { is_required: true, ..self }
    }

    /// It has no `type="url"`, with which a browser would refuse `example.org`.
    pub fn url(self) -> Self {
        Self { kind: Kind::Url, ..self }
    }

    pub fn number(self) -> Self {
        Self { kind: Kind::Number, ..self }
    }

    pub fn email(self) -> Self {
        Self { kind: Kind::Email, ..self }
    }

    /// Its value is never sent back.
    pub fn password(self) -> Self {
        Self { kind: Kind::Password, value: "", ..self }
    }

    pub fn lines(self) -> Self {
        Self { kind: Kind::Lines, ..self }
    }

    pub fn checkbox(self) -> Self {
        Self { kind: Kind::Checkbox, ..self }
    }

    pub fn choice(self, options: &[(impl ToString, impl ToString)]) -> Self {
        let options = options.iter().map(|(value, name)| (value.to_string(), name.to_string()));
        Self { kind: Kind::Choice(options.collect()), ..self }
    }
}
