//! Well-formed messages, one after another, as a stream of tokens. Every reader builds on this.

use lcc_model::text::excerpt;
use quick_xml::escape;

use crate::lexer::{Lexer, Piece};
use crate::{Error, MAX_DEPTH, tag::Tag};

/// One step through a message. A depth counts the enclosing elements, so a root's is 0.
#[derive(Debug, Clone, Copy)]
pub enum Token {
    /// A start tag, which [`Tokenizer::tag`] gives. An empty-element tag is a start and an end.
    Start {
        depth: usize,
    },
    End {
        depth: usize,
    },
    /// Text or CDATA, which [`Tokenizer::text`] gives.
    Text {
        depth: usize,
    },
}

/// Turns the lexer's pieces into tokens, and checks that the tags nest.
pub struct Tokenizer {
    lexer: Lexer,
    /// The names of the open elements, end to end.
    names: String,
    /// Where each open element's name begins in `names`.
    open: Vec<usize>,
    /// True if the latest tag ended in `/>`, so that its [`Token::End`] comes next.
    self_closed: bool,
    text: String,
}

impl Default for Tokenizer {
    fn default() -> Self {
        Self {
            lexer: Lexer::new(),
            names: String::new(),
            open: Vec::new(),
            self_closed: false,
            text: String::new(),
        }
    }
}

impl Tokenizer {
    pub fn feed(&mut self, bytes: &[u8]) {
        self.lexer.feed(bytes);
    }

    pub fn is_between_messages(&self) -> bool {
        self.open.is_empty() && self.lexer.is_drained()
    }

    /// The tag of the latest [`Token::Start`].
    pub fn tag(&self) -> Tag<'_> {
        let piece = self.lexer.piece();
        let closer = if self.self_closed { "/>" } else { ">" };
        Tag::new(&piece[1..piece.len() - closer.len()], self.lexer.line())
    }

    /// The characters of the latest [`Token::Text`], without leading white space.
    pub fn text(&self) -> &str {
        &self.text
    }

    /// An error on the current line.
    pub fn malformed(&self, cause: impl std::fmt::Display) -> Error {
        Error::malformed(self.lexer.line(), cause)
    }

    pub fn too_large(&self, cause: impl std::fmt::Display) -> Error {
        Error::too_large(self.lexer.line(), cause)
    }

    /// The next token, or `None` if more bytes are needed.
    pub fn next(&mut self) -> Result<Option<Token>, Error> {
        if self.self_closed {
            self.self_closed = false;
            return Ok(Some(self.close()));
        }
        while let Some(kind) = self.lexer.next(self.open.is_empty())? {
            let (piece, depth) = (self.lexer.piece(), self.open.len());
            self.text = match kind {
                Piece::Tag if piece.starts_with("</") => return self.end_tag().map(Some),
                Piece::Tag => return self.start_tag().map(Some),
                Piece::Instruction => {
                    self.apply_instruction()?;
                    continue;
                }
                Piece::Comment if piece.starts_with("<!--") => continue,
                Piece::Comment => return Err(self.malformed("a comment begins with <!--")),
                Piece::Cdata => (piece.strip_prefix("<![CDATA[").filter(|_| depth > 0))
                    .and_then(|rest| rest.strip_suffix("]]>"))
                    .ok_or_else(|| self.malformed("<![ may only begin CDATA inside an element"))?
                    .to_owned(),
                Piece::Text => escape::unescape(piece)
                    .map_err(|_| self.malformed("an & begins no reference: write &amp;"))?
                    .into_owned(),
            };
            return Ok(Some(Token::Text { depth }));
        }
        Ok(None)
    }

    fn start_tag(&mut self) -> Result<Token, Error> {
        let depth = self.open.len();
        if depth == MAX_DEPTH {
            return Err(self.too_large(format_args!("elements are nested over {MAX_DEPTH} deep")));
        }
        self.self_closed = self.lexer.piece().ends_with("/>");
        let length = self.tag().qualified_name().len();
        let name = &self.lexer.piece()[1..][..length];
        if !is_name(name) {
            return Err(self.malformed("a tag does not begin with a name"));
        }
        self.open.push(self.names.len());
        self.names.push_str(name);
        Ok(Token::Start { depth })
    }

    fn end_tag(&mut self) -> Result<Token, Error> {
        let piece = self.lexer.piece();
        let name = piece[2..piece.len() - 1].trim_ascii_end();
        match self.open.last().map(|start| &self.names[*start..]) {
            Some(open) if open == name => Ok(self.close()),
            Some(open) => Err(self.malformed(format_args!("expected </{}>", excerpt(open, 40)))),
            None => Err(self.malformed("an end tag closes nothing")),
        }
    }

    /// Ends the innermost open element.
    fn close(&mut self) -> Token {
        self.names.truncate(self.open.pop().unwrap_or_default());
        if self.open.is_empty() {
            self.lexer.end_message();
        }
        Token::End { depth: self.open.len() }
    }

    /// Obeys an XML declaration, and passes any other processing instruction.
    fn apply_instruction(&mut self) -> Result<(), Error> {
        let piece = self.lexer.piece();
        let tag = Tag::new(&piece[2..piece.len() - 2], self.lexer.line());
        if !tag.qualified_name().eq_ignore_ascii_case("xml") {
            return Ok(());
        }
        if !self.open.is_empty() {
            return Err(self.malformed("an XML declaration stands inside a message"));
        }
        let label: Option<String> = tag.optional("encoding")?;
        self.lexer.declare(label.as_deref())
    }
}

fn is_name(name: &str) -> bool {
    let letter = |byte: u8| byte.is_ascii_alphabetic() || byte == b'_' || !byte.is_ascii();
    name.bytes().next().is_some_and(letter)
        && name.bytes().all(|byte| letter(byte) || byte.is_ascii_digit() || b":-.".contains(&byte))
}
