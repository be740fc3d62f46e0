//! Writes blocks as Markdown.

use std::collections::BTreeSet;

use super::{Block, marker::Marker};

const DEEPEST_LIST: usize = 6;

pub fn markdown(blocks: &[Block]) -> String {
    let heading_sizes: BTreeSet<u32> = blocks.iter().filter_map(heading_size).collect();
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
            Block::Heading { text, .. } => {
                let larger = heading_sizes
                    .iter()
                    .rev()
                    .take(5)
                    .filter(|&&size| Some(size) > heading_size(block));
                format!("{} {}", "#".repeat(1 + larger.count()), escape(text))
            }
            Block::Item { marker, indent, text } => {
                list.begin_item(*marker, *indent) + &escape(text)
            }
            Block::Code(code) => {
                let longest_run =
                    code.split(|character| character != '`').map(str::len).max().unwrap_or(0);
                let fence = "`".repeat(longest_run.max(2) + 1);
                format!("{fence}\n{code}{fence}")
            }
        };
        markdown.push('\n');
    }
    markdown
}

/// In whole points.
fn heading_size(block: &Block) -> Option<u32> {
    match block {
        Block::Heading { size, .. } => Some(size.round() as u32),
        _ => None,
    }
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
