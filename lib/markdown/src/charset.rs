//! Turns a document's bytes into text, finding the charset as a browser does.

use std::borrow::Cow;

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

use crate::{NoText, Source};

/// How many bytes are read to guess a legacy charset, or to tell text from binary.
const SAMPLE: usize = 64 << 10;

/// Decodes `source`. `declared` finds the charset that the document itself names, which counts
/// after a byte-order mark and the response's header.
pub(crate) fn decode<'a>(
    source: &Source<'a>,
    declared: impl FnOnce(&[u8]) -> Option<&'static Encoding>,
) -> Result<Cow<'a, str>, NoText> {
    let bytes = source.bytes;
    let encoding = Encoding::for_bom(bytes)
        .map(|(encoding, _)| encoding)
        .or_else(|| unmarked_utf16(bytes))
        .or_else(|| named(source.charset?.as_bytes()))
        .or_else(|| declared(bytes))
        .unwrap_or_else(|| guess(bytes));
    let text = encoding.decode_with_bom_removal(bytes).0;
    if is_binary(&text) { Err(NoText::Binary) } else { Ok(text) }
}

/// The encoding of a label such as `latin1`, which may be in quotes.
pub(crate) fn named(label: &[u8]) -> Option<&'static Encoding> {
    let label = label.trim_ascii();
    let is_quote = |byte: &u8| b"\"'".contains(byte);
    Encoding::for_label_no_replacement(label.split(is_quote).find(|part| !part.is_empty())?)
}

/// Makes `\n` of every kind of line end.
pub(crate) fn unix_lines(text: Cow<'_, str>) -> Cow<'_, str> {
    if text.contains('\r') { text.replace("\r\n", "\n").replace('\r', "\n").into() } else { text }
}

/// Takes out the codes with which a terminal colours text, as a saved log has them.
pub(crate) fn without_colours(text: Cow<'_, str>) -> Cow<'_, str> {
    let Some((start, rest)) = text.split_once("\x1b[") else { return text };
    let is_parameter = |c: char| c.is_ascii_digit() || c == ';';
    let parts = rest
        .split("\x1b[")
        .map(|part| part.trim_start_matches(is_parameter).strip_prefix('m').unwrap_or(part));
    [start].into_iter().chain(parts).collect::<String>().into()
}

/// UTF-16 without a byte-order mark shows by the zero bytes in its first characters.
fn unmarked_utf16(bytes: &[u8]) -> Option<&'static Encoding> {
    match bytes {
        [9..=126, 0, 9..=126, 0, 9..=126, 0, ..] => Some(UTF_16LE),
        [0, 9..=126, 0, 9..=126, 0, 9..=126, ..] => Some(UTF_16BE),
        _ => None,
    }
}

fn guess(bytes: &[u8]) -> &'static Encoding {
    if str::from_utf8(bytes).is_ok() || is_mostly_utf8(bytes) {
        return UTF_8;
    }
    let end = bytes.len().min(Encoding::ascii_valid_up_to(bytes) + SAMPLE);
    let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
    detector.feed(&bytes[..end], end == bytes.len());
    detector.guess(None, Utf8Detection::Deny)
}

/// True for UTF-8, even if it has a stray byte among many good characters.
fn is_mostly_utf8(bytes: &[u8]) -> bool {
    let (mut good, mut bad) = (0, 0);
    for chunk in bytes.utf8_chunks() {
        good += chunk.valid().bytes().filter(|byte| *byte >= 0xc0).count();
        bad += usize::from(!chunk.invalid().is_empty());
    }
    good >= 4 * bad
}

/// True if `text` has more control characters than any text has by accident.
fn is_binary(text: &str) -> bool {
    let sample = &text.as_bytes()[..text.len().min(SAMPLE)];
    let controls = sample.iter().filter(|byte| matches!(byte, 0..=7 | 14..=26 | 28..=31)).count();
    text.starts_with("%PDF-") || (controls > 3 && controls > sample.len() / 50)
}
