//! Reading a JSON document of any length, one small value at a time.

use std::{fmt::Display, time::Duration};

use encoding_rs::{Decoder, DecoderResult, UTF_8};
use lcc_model::{Code, Refusal, text};
use serde::de::DeserializeOwned;
use tokio::io::{AsyncRead, AsyncReadExt};

use crate::xml_stream::{malformed, within_idle_timeout};

/// The size limit of one value, which is the same as that of one XML tag.
const LARGEST_VALUE: usize = 64 << 10;
const CUT_OFF: &str = "the JSON was cut off, and changed nothing";

/// Reads JSON from a stream. The caller walks the outer objects and arrays, and serde reads each
/// value within them.
pub struct JsonReader<R> {
    input: R,
    idle_timeout: Duration,
    /// The decoder of UTF-8 or UTF-16, once the first bytes have shown which.
    decoder: Option<Decoder>,
    text: String,
    /// How much of `text` has been read.
    position: usize,
    line: usize,
}

impl<R: AsyncRead + Unpin> JsonReader<R> {
    /// The first read of `input` must give at least a whole byte-order mark.
    pub fn new(input: R, idle_timeout: Duration) -> Self {
        Self { input, idle_timeout, decoder: None, text: String::new(), position: 0, line: 1 }
    }

    /// Begins an object or an array. Returns whether it has a member.
    pub async fn open(&mut self, opener: char, closer: char) -> Result<bool, Refusal> {
        self.expect(opener).await?;
        Ok(!self.skip(closer).await?)
    }

    /// Reads the comma or the `closer` after a member. Returns whether another member follows.
    pub async fn next_member(&mut self, closer: char) -> Result<bool, Refusal> {
        if self.skip(',').await? { Ok(true) } else { self.expect(closer).await.map(|()| false) }
    }

    /// Reads `mark`, which must come next.
    pub async fn expect(&mut self, mark: char) -> Result<(), Refusal> {
        if self.skip(mark).await? {
            Ok(())
        } else {
            Err(self.error(format_args!("expected {mark}")))
        }
    }

    /// Reads one whole value.
    pub async fn value<T: DeserializeOwned>(&mut self) -> Result<T, Refusal> {
        self.peek().await?;
        loop {
            let rest = &self.text[self.position..];
            let allowed = &rest[..rest.floor_char_boundary(LARGEST_VALUE)];
            let mut values = serde_json::Deserializer::from_str(allowed).into_iter();
            match values.next() {
                Some(Ok(value)) => {
                    self.advance(values.byte_offset());
                    return Ok(value);
                }
                Some(Err(error)) if !error.is_eof() => {
                    // Its position counts from the start of the value.
                    let (line, error) =
                        (self.line + error.line().saturating_sub(1), error.to_string());
                    let cause = error.rsplit_once(" at line ").map_or(&*error, |(cause, _)| cause);
                    return Err(malformed(&format!("line {line}: {}", text::excerpt(cause, 200))));
                }
                _ if rest.len() >= LARGEST_VALUE => {
                    let cause = format!("an entry is larger than {} KiB", LARGEST_VALUE >> 10);
                    return Err(Refusal { code: Code::TOO_LARGE, ..self.error(cause) });
                }
                _ => {}
            }
            if !self.fill().await? {
                return Err(self.error(CUT_OFF));
            }
        }
    }

    /// Refuses anything but white space before the end of the input.
    pub async fn end(&mut self) -> Result<(), Refusal> {
        self.peek().await?.map_or(Ok(()), |_| Err(self.error("something follows the set")))
    }

    /// A refusal that names the present line.
    pub fn error(&self, cause: impl Display) -> Refusal {
        malformed(&format!("line {}: {cause}", self.line))
    }

    /// Reads `mark` if it comes next, and returns whether it did.
    async fn skip(&mut self, mark: char) -> Result<bool, Refusal> {
        let found = self.peek().await?.ok_or_else(|| self.error(CUT_OFF))? == mark;
        self.advance(found.into());
        Ok(found)
    }

    /// The next character that is not white space.
    async fn peek(&mut self) -> Result<Option<char>, Refusal> {
        loop {
            let rest = &self.text[self.position..];
            self.advance(rest.len() - rest.trim_ascii_start().len());
            let next = self.text[self.position..].chars().next();
            if next.is_some() || !self.fill().await? {
                return Ok(next);
            }
        }
    }

    fn advance(&mut self, length: usize) {
        self.line += self.text[self.position..][..length].matches('\n').count();
        self.position += length;
    }

    /// Reads more of the input into `text`. Returns false at its end.
    async fn fill(&mut self) -> Result<bool, Refusal> {
        let mut bytes = Vec::with_capacity(16 << 10);
        if within_idle_timeout(self.idle_timeout, self.input.read_buf(&mut bytes)).await? == 0 {
            return Ok(false);
        }
        self.text.drain(..std::mem::take(&mut self.position));
        let encoding = || text::sniff(&bytes).map_or(UTF_8, |(encoding, _)| encoding);
        let decoder = self.decoder.get_or_insert_with(|| encoding().new_decoder());
        self.text.reserve(decoder.max_utf8_buffer_length(bytes.len()).unwrap_or_default());
        match decoder.decode_to_string_without_replacement(&bytes, &mut self.text, false) {
            (DecoderResult::InputEmpty, _) => Ok(true),
            _ => Err(malformed("the JSON is neither UTF-8 nor UTF-16")),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[tokio::test]
    async fn a_document_reads_the_same_wherever_it_is_split() {
        let text = "\u{feff} [\"é\\u00e9\" ,\n{\"len\": -1.5e3, \"f\": null}] ";
        let utf16 = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
        for bytes in [text.as_bytes().to_vec(), utf16] {
            for (first, second) in (3..bytes.len()).map(|at| bytes.split_at(at)) {
                let mut reader = JsonReader::new(first.chain(second), Duration::from_secs(60));
                assert_eq!(reader.open('[', ']').await, Ok(true));
                assert_eq!(reader.value().await, Ok("éé".to_owned()));
                assert_eq!(reader.next_member(']').await, Ok(true));
                assert_eq!(
                    reader.value().await,
                    Ok(serde_json::json!({"len": -1500.0, "f": null}))
                );
                assert_eq!(reader.next_member(']').await, Ok(false));
                assert_eq!((reader.end().await, reader.line), (Ok(()), 2));
            }
        }
    }
}
