//! The bounds on the time and memory that HTML, plain text and Markdown may take.

use crate::NoText;

/// How deep elements may nest. Browsers stop at the same depth.
pub(crate) const DEPTH: usize = 512;

/// The elements, attributes and runs of text of one page.
pub(crate) const NODES: usize = 2_000_000;

/// The steps that building a page's tree may take. A step is one look at an open element.
pub(crate) const PARSER_STEPS: usize = 200_000_000;

/// The line ends and marks of a Markdown document, each of which costs its parser a node or two.
pub(crate) const MARKS: usize = 1_000_000;

/// The bytes of the Markdown that is written.
pub(crate) const MARKDOWN: usize = 32 << 20;

/// The bytes of a link's target. A longer target is dropped, and the link's text stays.
pub(crate) const URL: usize = 8 << 10;

/// Refuses Markdown of `length` bytes if that is too much.
pub(crate) fn check_markdown(length: usize) -> Result<(), NoText> {
    if length > MARKDOWN { Err(NoText::TooMuchMarkdown { limit: MARKDOWN }) } else { Ok(()) }
}
