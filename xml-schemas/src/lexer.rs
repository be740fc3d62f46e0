//! Cuts a byte stream into tags, text runs and comments, and decodes each.
//!
//! Ends are found on raw code units, because the bytes after a message may be in another encoding.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use lcc_model::text;

use crate::{Error, MAX_TOKEN};

/// The kinds of piece into which a stream is cut.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Piece {
    Tag,
    Text,
    Comment,
    Cdata,
    /// `<?…?>`: an XML declaration, or another processing instruction.
    Instruction,
}

/// Where the scan of a piece stands. It is kept between feeds, so no byte is scanned twice.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Scan {
    /// Nothing of the piece has been seen.
    Begin,
    Text,
    /// Just after `<`.
    Opened,
    Tag,
    /// Inside an attribute's value, which this quote will end.
    Quoted(u8),
    /// Just after `<!`.
    Bang,
    /// Inside a piece that ends at a `>` after `needed` of `mark`, as `-->` does. `seen` of them
    /// have just passed.
    Until {
        piece: Piece,
        mark: u8,
        needed: u8,
        seen: u8,
    },
    Ended(Piece),
    /// The piece is not well-formed, for this reason.
    Broken(&'static str),
}

impl Scan {
    /// The state after one more code unit.
    #[inline]
    fn step(self, unit: u8) -> Self {
        let until = |piece, mark, needed| Self::Until { piece, mark, needed, seen: 0 };
        match (self, unit) {
            (_, 0..=8 | 11 | 12 | 14..=31) => Self::Broken("XML does not allow control characters"),
            (Self::Tag | Self::Opened | Self::Quoted(_), b'<') => {
                Self::Broken("a tag holds a <: close the tag and its quotes, or write &lt;")
            }
            (Self::Quoted(quote), _) if unit == quote => Self::Tag,
            (Self::Tag, b'"' | b'\'') => Self::Quoted(unit),
            (Self::Tag | Self::Opened, b'>') => Self::Ended(Piece::Tag),
            (Self::Begin, b'<') => Self::Opened,
            (Self::Begin, _) => Self::Text,
            (Self::Text, b'<') => Self::Ended(Piece::Text),
            (Self::Opened, b'!') => Self::Bang,
            (Self::Opened, b'?') => until(Piece::Instruction, b'?', 1),
            (Self::Opened, _) => Self::Tag,
            (Self::Bang, b'-') => until(Piece::Comment, b'-', 2),
            (Self::Bang, b'[') => until(Piece::Cdata, b']', 2),
            (Self::Bang, _) => Self::Broken("a DTD is not allowed: remove the DOCTYPE"),
            (Self::Until { piece, needed, seen, .. }, b'>') if seen == needed => Self::Ended(piece),
            (Self::Until { piece, mark, needed, seen }, _) => {
                let seen = if unit == mark { needed.min(seen + 1) } else { 0 };
                Self::Until { piece, mark, needed, seen }
            }
            _ => self,
        }
    }

    /// Steps until the piece ends or breaks. Returns the number of units taken.
    fn run(&mut self, units: impl Iterator<Item = u8>) -> usize {
        let (mut scan, mut taken) = (*self, 0);
        for unit in units {
            taken += 1;
            // Most of a set is the inside of attribute values.
            if matches!(scan, Self::Quoted(_)) && unit > b'\'' && unit != b'<' {
                continue;
            }
            scan = scan.step(unit);
            if matches!(scan, Self::Ended(_) | Self::Broken(_)) {
                break;
            }
        }
        *self = scan;
        taken
    }
}

/// Holds the bytes that have been fed, and gives them out as pieces.
pub struct Lexer {
    buffer: Vec<u8>,
    /// Where the unfinished piece begins in `buffer`.
    start: usize,
    scan: Scan,
    /// The code units of the unfinished piece that `scan` has taken.
    scanned: usize,
    /// The byte order, while the stream is UTF-16.
    utf16: Option<&'static Encoding>,
    /// The encoding of an 8-bit stream.
    byte_encoding: &'static Encoding,
    /// True if a byte-order mark began this message. It outranks the message's declaration.
    has_bom: bool,
    /// True once the stream's first bytes have shown whether it is UTF-16.
    sniffed: bool,
    /// The line on which the latest piece begins.
    line: u64,
    /// The line ends in the latest piece.
    lines_in_piece: u64,
    piece: String,
}

impl Lexer {
    pub fn new() -> Self {
        Self {
            buffer: Vec::new(),
            start: 0,
            scan: Scan::Begin,
            scanned: 0,
            utf16: None,
            byte_encoding: UTF_8,
            has_bom: false,
            sniffed: false,
            line: 1,
            lines_in_piece: 0,
            piece: String::new(),
        }
    }

    pub fn feed(&mut self, bytes: &[u8]) {
        self.buffer.drain(..self.start);
        self.start = 0;
        self.buffer.extend_from_slice(bytes);
    }

    /// The text of the piece that [`Self::next`] last returned.
    pub fn piece(&self) -> &str {
        &self.piece
    }

    pub fn line(&self) -> u64 {
        self.line
    }

    /// Whether nothing but white space is waiting.
    pub fn is_drained(&self) -> bool {
        self.rest().iter().all(|byte| byte.is_ascii_whitespace() || *byte == 0)
    }

    /// Applies the `encoding` of an XML declaration.
    pub fn declare(&mut self, label: Option<&str>) -> Result<(), Error> {
        if self.utf16.is_some() || self.has_bom {
            return Ok(());
        }
        let label = label.unwrap_or("UTF-8");
        self.byte_encoding = match Encoding::for_label(label.as_bytes()) {
            // The declaration itself was just read as 8-bit text, so the label is wrong.
            Some(encoding) if encoding == UTF_16LE || encoding == UTF_16BE => UTF_8,
            Some(encoding) if encoding.is_ascii_compatible() => encoding,
            _ => {
                let label = text::excerpt(label, 40);
                let cause = format!("the encoding {label:?} is not supported: send UTF-8");
                return Err(Error::malformed(self.line, cause));
            }
        };
        Ok(())
    }

    /// Lets the next message's declaration choose its encoding again.
    pub fn end_message(&mut self) {
        self.has_bom = false;
    }

    /// The next whole piece, or `None` if more bytes are needed. While the caller is `outside` any
    /// root element, the encoding may change and text is an error.
    pub fn next(&mut self, outside: bool) -> Result<Option<Piece>, Error> {
        self.line += std::mem::take(&mut self.lines_in_piece);
        if self.scan == Scan::Begin && !self.find_start(outside) {
            return Ok(None);
        }
        let width = self.width();
        let window = &self.buffer[self.start..];
        let window = &window[self.scanned * width..window.len().min((MAX_TOKEN + 1) * width)];
        self.scanned += match self.utf16 {
            None => self.scan.run(window.iter().copied()),
            Some(order) => self.scan.run(window.chunks_exact(2).map(|pair| ascii(order, pair))),
        };
        // The `<` that ends a text run belongs to the next piece.
        let length = self.scanned - usize::from(self.scan == Scan::Ended(Piece::Text));
        match self.scan {
            Scan::Text | Scan::Ended(Piece::Text) | Scan::Broken(_)
                if outside && self.first_unit() != Some(b'<') =>
            {
                Err(Error::malformed(self.line, "this is not XML: a message begins with <"))
            }
            Scan::Broken(cause) => Err(Error::malformed(self.line, cause)),
            _ if length > MAX_TOKEN => {
                let cause = format!("one tag, text or comment is over {} KiB", MAX_TOKEN >> 10);
                Err(Error::too_large(self.line, cause))
            }
            Scan::Ended(piece) => {
                self.take(length * width)?;
                Ok(Some(piece))
            }
            _ => Ok(None),
        }
    }

    /// Passes white space and byte-order marks. False if more bytes are needed first.
    fn find_start(&mut self, outside: bool) -> bool {
        loop {
            // White space after a message is still in that message's encoding.
            while let Some(unit) = self.first_unit().filter(|_| self.sniffed) {
                if !matches!(unit, b' ' | b'\t' | b'\r' | b'\n') {
                    break;
                }
                self.line += u64::from(unit == b'\n');
                self.start += self.width();
            }
            if !outside {
                return true;
            }
            if matches!(self.rest(), [] | [_] | [0xef, 0xbb]) {
                return false;
            }
            let (encoding, mark) = text::sniff(self.rest()).unwrap_or((UTF_8, 0));
            self.utf16 = Some(encoding).filter(|encoding| *encoding != UTF_8);
            self.sniffed = true;
            if mark > 0 {
                (self.byte_encoding, self.has_bom) = (UTF_8, true);
                self.start += mark;
            } else if !matches!(self.first_unit(), Some(b' ' | b'\t' | b'\r' | b'\n')) {
                return true;
            }
        }
    }

    /// Decodes the next `length` bytes into `piece`, and moves past them.
    fn take(&mut self, length: usize) -> Result<(), Error> {
        let encoding = self.utf16.unwrap_or(self.byte_encoding);
        let bytes = &self.buffer[self.start..][..length];
        let Some(text) = encoding.decode_without_bom_handling_and_without_replacement(bytes) else {
            let cause = format!(
                "the bytes are not {}: send UTF-8, or begin with a declaration such as \
                 <?xml version=\"1.0\" encoding=\"ISO-8859-1\"?>",
                encoding.name()
            );
            return Err(Error::malformed(self.line, cause));
        };
        self.lines_in_piece = text.matches('\n').count() as u64;
        self.piece.clear();
        self.piece.push_str(&text);
        self.start += length;
        (self.scan, self.scanned) = (Scan::Begin, 0);
        Ok(())
    }

    fn rest(&self) -> &[u8] {
        &self.buffer[self.start..]
    }

    /// The bytes in one code unit.
    fn width(&self) -> usize {
        if self.utf16.is_some() { 2 } else { 1 }
    }

    fn first_unit(&self) -> Option<u8> {
        match self.utf16 {
            None => self.rest().first().copied(),
            Some(order) => self.rest().get(..2).map(|pair| ascii(order, pair)),
        }
    }
}

/// Narrows a UTF-16 code unit to a byte for the scan. A unit above 255 becomes one that is no
/// markup.
fn ascii(order: &'static Encoding, pair: &[u8]) -> u8 {
    let (low, high) = if order == UTF_16LE { (pair[0], pair[1]) } else { (pair[1], pair[0]) };
    if high == 0 { low } else { 0xff }
}
