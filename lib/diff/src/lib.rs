//! Compares two texts, in bounded time and memory.
//!
//! - `lines` gives the hunks of a unified diff.
//! - `words` says which words of two passages differ, and `marking` does that for a hunk.
//! - `edits` is the comparison of any two sequences, which both use.

mod edits;
mod lines;
mod marking;
#[cfg(test)]
mod tests;
mod words;

pub use lines::{LARGEST_TEXT, Limits, TooLarge, compare_lines};
pub use marking::{MarkedLine, mark_words};
pub use words::{Piece, compare_words};
