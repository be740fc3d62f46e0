//! Writes blocks as Markdown.

use std::collections::BTreeMap;

use super::{Block, marker::Marker};
use crate::write::longest_backticks;

const DEEPEST_LIST: usize = 6;

pub fn markdown(blocks: &[Block]) -> String {
    let levels = heading_levels(blocks);
    let mut markdown = String::new();
    let mut list = OpenItems::default();
    for block in blocks {
        let is_item = matches!(block, Block::Item { .. });
        if !is_item {
            list.0.clear();
        }
        if !markdown.is_empty() && list.0.is_empty() {
            markdown.push('\n');
        }
        markdown += &match block {
            Block::Paragraph(text) => escape(text),
            Block::Heading { size, text } => {
                format!("{} {}", "#".repeat(levels[size]), escape(text))
            }
            Block::Item { marker, indent, text } => {
                list.begin_item(*marker, *indent) + &escape(text)
            }
            Block::Code(code) => {
                let fence = "`".repeat(longest_backticks(code).max(2) + 1);
                format!("{fence}\n{code}{fence}")
            }
        };
        markdown.push('\n');
    }
    markdown
}

/// The level of each size of heading.
fn heading_levels(blocks: &[Block]) -> BTreeMap<u32, usize> {
    let mut counts = BTreeMap::<u32, usize>::new();
    for block in blocks {
        if let Block::Heading { size, .. } = block {
            *counts.entry(*size).or_default() += 1;
        }
    }
    // Where sizes are many, the rare ones of a title page must not use up the levels.
    let least_count = if counts.len() > 4 { 3 } else { 1 };
    let mut levels = BTreeMap::new();
    let mut level = 0;
    for (size, count) in counts.into_iter().rev() {
        level += usize::from(level == 0 || count >= least_count);
        levels.insert(size, level.min(6));
    }
    levels
}

/// The items that the next one may be nested in: the indent of each on the page, in ems, and the
/// column of its text in the Markdown.
#[derive(Default)]
struct OpenItems(Vec<(f32, usize)>);

impl OpenItems {
    /// The Markdown that goes before the text of an item.
    fn begin_item(&mut self, marker: Marker, indent: f32) -> String {
        // A much larger step is one to another column.
        self.0.retain(|(outer, _)| (0.8..10.0).contains(&(indent - outer)));
        self.0.truncate(DEEPEST_LIST - 1);
        let padding = " ".repeat(self.0.last().map_or(0, |&(_, column)| column));
        let start = match marker {
            Marker::Bullet | Marker::Dash => format!("{padding}- "),
            Marker::Number(number) => format!("{padding}{number}. "),
        };
        self.0.push((indent, start.len()));
        start
    }
}

/// Keeps one line of text from being read as Markdown or HTML.
fn escape(text: &str) -> String {
    let mut escaped = String::with_capacity(text.len());
    for (at, character) in text.char_indices() {
        let (before, after) = (&text[..at], &text[at + character.len_utf8()..]);
        let is_markup = match character {
            '\\' | '`' | '*' | '[' | ']' | '<' | '~' => true,
            '_' => {
                !(before.ends_with(char::is_alphanumeric)
                    && after.starts_with(char::is_alphanumeric))
            }
            '&' => after.starts_with(|next: char| next == '#' || next.is_ascii_alphabetic()),
            '#' => at == 0 || before.ends_with(' ') && after.bytes().all(|byte| byte == b'#'),
            '>' | '-' | '+' => at == 0,
            '.' | ')' => {
                (1..=9).contains(&at)
                    && before.bytes().all(|byte| byte.is_ascii_digit())
                    && (after.is_empty() || after.starts_with(' '))
            }
            _ => false,
        };
        if is_markup {
            escaped.push('\\');
        }
        escaped.push(character);
    }
    escaped
}
