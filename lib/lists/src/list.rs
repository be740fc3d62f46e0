//! The text of a list, whatever its compression, encoding and line ends.

use std::io::{self, Read};

use encoding_rs::{Encoding, UTF_8};
use flate2::read::MultiGzDecoder;
use lcc_model::{WebUrl, text};

use crate::{Damage, Error};

/// The most layers of gzip that are undone. A server may compress a `.gz` file once more.
const MAX_LAYERS: usize = 3;

/// A list as text, ready for the reader of its format.
pub struct List {
    name: String,
    /// Where it came from, if that is on the web.
    pub url: Option<WebUrl>,
    /// Lines end in `\n`, and bytes that could not be decoded are U+FFFD.
    pub(crate) text: String,
    /// Why the text is only the start of the list, if it is.
    truncation: Option<Damage>,
}

/// Whether the absence of a page from a list says anything.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Coverage {
    /// Nothing suggests that the list leaves out a page.
    Complete,
    /// The list is a feed, or has an unusable entry that may stand for pages that exist.
    Partial,
}

impl List {
    /// Reads at most `limit` bytes, both before and after gzip. What is longer or breaks off is
    /// kept as far as it goes, and the format's reader ends with an [`Error`].
    ///
    /// `name` is the list's path or URL, for messages. A name that ends in `.csv` marks a table.
    pub fn read(name: String, mut from: impl Read, limit: u64) -> io::Result<Self> {
        let mut bytes = Vec::new();
        from.by_ref().take(limit + 1).read_to_end(&mut bytes)?;
        let mut truncation = None;
        for layer in 0..=MAX_LAYERS {
            if bytes.len() as u64 > limit {
                truncation = Some(Damage::TooLarge { limit });
            }
            if layer == MAX_LAYERS || !bytes.starts_with(b"\x1f\x8b") {
                break;
            }
            let packed = std::mem::take(&mut bytes);
            let unpacked = MultiGzDecoder::new(&packed[..]).take(limit + 1).read_to_end(&mut bytes);
            truncation = truncation.or(unpacked.err().map(|error| Damage::Gzip(error.to_string())));
        }
        let (encoding, mark) =
            text::sniff(&bytes).unwrap_or_else(|| (declared_encoding(&bytes), 0));
        let text = encoding.decode_without_bom_handling(&bytes[mark..]).0;
        Ok(Self { name, url: None, text: text::unix_lines(&text), truncation })
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// Its form, if it is a list in XML.
    pub fn form(&self) -> Option<crate::sitemap::Form> {
        crate::sitemap::Form::of(self.text.as_bytes())
    }

    /// True if the list was read to its end, and holds only blank lines and comments.
    pub(crate) fn is_empty(&self) -> bool {
        self.truncation.is_none() && self.lines().next().is_none()
    }

    /// The lines with their numbers, except blank lines, comments and a last line that is cut off.
    pub(crate) fn lines(&self) -> impl Iterator<Item = (usize, &str)> {
        let end =
            if self.truncation.is_some() { self.text.rfind('\n') } else { Some(self.text.len()) };
        // Joining files leaves byte-order marks in the middle.
        let is_blank = |c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{1a}');
        let lines =
            self.text[..end.unwrap_or(0)].lines().map(move |line| line.trim_matches(is_blank));
        (1..).zip(lines).filter(|(_, line)| !line.is_empty() && !line.starts_with('#'))
    }

    /// Fails if the list is truncated, or else if the check of its `syntax` failed.
    pub(crate) fn check_intact(&self, syntax: Result<(), Damage>) -> Result<(), Error> {
        match self.truncation.clone().or(syntax.err()) {
            Some(damage) => Err(Error::Damaged { list: self.name.clone(), damage }),
            None => Ok(()),
        }
    }
}

/// A line without the comment at its end, which begins with a `#` after white space.
pub(crate) fn without_comment(line: &str) -> &str {
    let mut marks = line.match_indices('#').map(|(at, _)| &line[..at]);
    marks.find(|before| before.ends_with(char::is_whitespace)).unwrap_or(line).trim_end()
}

/// True if a line has a tab or two spaces in a row, as between columns. One space is part of a name.
pub(crate) fn has_gap(line: &str) -> bool {
    line.contains('\t') || line.contains("  ")
}

/// The encoding that an XML declaration near the start names, or else UTF-8.
fn declared_encoding(bytes: &[u8]) -> &'static Encoding {
    let start = String::from_utf8_lossy(&bytes[..bytes.len().min(4096)]).to_ascii_lowercase();
    let named = || {
        let declaration = start.split_once("<?xml")?.1.split_once("?>")?.0;
        let label = declaration.split_once("encoding")?.1.split(['"', '\'']).nth(1)?;
        Encoding::for_label(label.as_bytes())
    };
    // A declaration of UTF-16 that reads as 8-bit text is wrong, and this makes it UTF-8.
    named().map_or(UTF_8, Encoding::output_encoding)
}
