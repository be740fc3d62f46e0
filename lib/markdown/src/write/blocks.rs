//! Joins blocks into a document, inside their lists and quotes.

use super::{is_invisible, longest_backticks};
use crate::{NoText, limits};

/// Lists and quotes that nest deeper are written at this depth, since each level lengthens
/// every line in it.
const DEEPEST: usize = 16;

/// What indents the blocks in it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Container {
    Quote,
    /// An item of a list, with its number if the list is ordered.
    Item(Option<u32>),
}

#[derive(Default)]
pub(crate) struct Blocks {
    markdown: String,
    open: Vec<Container>,
    /// How many of the open containers hold a block already.
    begun: usize,
    /// The containers of the last block.
    last: Vec<Container>,
    /// A rule is only written between two blocks.
    wants_rule: bool,
}

impl Blocks {
    pub fn open(&mut self, container: Container) {
        self.open.push(container);
    }

    /// Opens `container`, and goes on in it if the last block was there.
    pub fn reopen(&mut self, container: Container) {
        let level = self.open.len();
        if self.begun == level && self.last.get(level) == Some(&container) {
            self.begun += 1;
        }
        self.open(container);
    }

    pub fn close(&mut self) {
        self.open.pop();
        self.begun = self.begun.min(self.open.len());
    }

    pub fn rule(&mut self) {
        self.wants_rule |= self.open.is_empty() && !self.markdown.is_empty();
    }

    /// Adds a block that is Markdown already. An empty one is left out.
    pub fn block(&mut self, block: &str) -> Result<(), NoText> {
        if block.is_empty() {
            return Ok(());
        }
        if std::mem::take(&mut self.wants_rule) {
            self.markdown += "\n---\n";
            self.last.clear();
        }
        if !self.markdown.is_empty() && !self.continues_list() {
            self.line("", self.begun);
        }
        for line in block.split('\n') {
            self.line(line, self.open.len());
            self.begun = self.open.len();
            limits::check_markdown(self.markdown.len())?;
        }
        self.last = self.open.iter().copied().take(DEEPEST).collect();
        Ok(())
    }

    /// Adds a fenced block of code, without the blank lines around it.
    pub fn code(&mut self, code: &str, language: &str) -> Result<(), NoText> {
        limits::check_markdown(code.len())?;
        let code = code.replace(is_invisible, "").replace('\u{a0}', " ").replace('\r', "\n");
        let code = code.trim_end();
        let Some(first) = code.find(|c: char| !c.is_whitespace()) else { return Ok(()) };
        let code = &code[code[..first].rfind('\n').map_or(0, |end| end + 1)..];
        let fence = "`".repeat(longest_backticks(code).max(2) + 1);
        limits::check_markdown(code.len() + 2 * fence.len())?;
        self.block(&format!("{fence}{language}\n{code}\n{fence}"))
    }

    pub fn finish(self) -> Result<String, NoText> {
        if self.markdown.is_empty() { Err(NoText::Empty) } else { Ok(self.markdown) }
    }

    /// True if the next block begins an item that needs no blank line before it.
    fn continues_list(&self) -> bool {
        let level = self.begun;
        match (self.open.get(level).filter(|_| level < DEEPEST), self.last.get(level)) {
            (Some(Container::Item(next)), Some(Container::Item(last))) => {
                next.is_some() == last.is_some()
            }
            // Only such an item may interrupt the paragraph of the item around it.
            (Some(Container::Item(None | Some(1))), None) => {
                matches!(self.last.last(), Some(Container::Item(_)))
            }
            _ => false,
        }
    }

    /// Writes a line inside the first `depth` containers.
    fn line(&mut self, line: &str, depth: usize) {
        for (level, container) in self.open[..depth.min(DEEPEST)].iter().enumerate() {
            let marker = match container {
                Container::Quote => "> ",
                Container::Item(None) => "- ",
                Container::Item(Some(number)) => &format!("{number}. "),
            };
            if level < self.begun && *container != Container::Quote {
                self.markdown.extend(marker.chars().map(|_| ' '));
            } else {
                self.markdown += marker;
            }
        }
        if line.is_empty() {
            self.markdown.truncate(self.markdown.trim_end_matches(' ').len());
        }
        self.markdown += line;
        self.markdown.push('\n');
    }
}
