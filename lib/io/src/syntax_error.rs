//! Errors in a settings file, reported without quoting the file.

use std::ops::Range;

use lcc_model::text;

/// A parser's message with the number of its line.
///
/// A TOML error's own text shows the line too, which may hold a password.
#[derive(Debug, thiserror::Error)]
#[error("line {line}: {message}")]
pub struct SyntaxError {
    line: usize,
    message: String,
}

impl SyntaxError {
    /// `span` is the range of bytes in `text` that the parser blames. Without it, the line is 1.
    pub fn new(text: &str, span: Option<Range<usize>>, message: &str) -> Self {
        Self { line: text::line_at(text, span.unwrap_or_default().start), message: message.into() }
    }
}
