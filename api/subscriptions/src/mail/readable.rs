//! A document as the lines that a person reads in it.

use std::time::{Duration, Instant};

use encoding_rs::{Encoding, UTF_8, WINDOWS_1252};
use lcc_extractor::{Extractor, Failure, Limits, Priority};
use lcc_markdown::{Format, NoText, Source};
use lcc_model::{Digests, Document, text};
use lcc_store::Result;

use super::documents::Documents;

/// The largest document whose text is compared. Of a larger one, a mail gives only the size.
const LARGEST: u64 = 4 << 20;
/// The CPU time for extracting one version, and the time for all those of one mail.
const SECONDS_EACH: u64 = 2;
const TIME_IN_ALL: Duration = Duration::from_secs(20);

/// Reads the text of the versions that one mail compares. A subscriber to bytes does not wait for
/// the feed of Markdown, so pages are extracted here.
pub struct TextReader<'a> {
    documents: &'a Documents<'a>,
    extractor: Extractor,
    deadline: Instant,
}

impl<'a> TextReader<'a> {
    pub fn new(documents: &'a Documents<'a>) -> Self {
        let limits = Limits {
            cpu_seconds: SECONDS_EACH,
            pdf_cpu_seconds: SECONDS_EACH,
            ..Limits::default()
        };
        let extractor = Extractor::with_limits(Priority::Normal, limits);
        Self { documents, extractor, deadline: Instant::now() + TIME_IN_ALL }
    }

    /// The lines of one of a document's versions, with plain spacing. `None` unless it is text.
    pub fn lines(&mut self, document: &Document, version: &Digests) -> Result<Option<Vec<String>>> {
        let mime = document.mime.as_str();
        let format = Format::of_media_type(mime).filter(|_| document.text.is_none());
        let read = || self.documents.read(version, LARGEST);
        let text = match format {
            Some(format @ (Format::Html | Format::Pdf)) => match read()? {
                Some(bytes) => self.markdown(document, format, &bytes)?,
                None => None,
            },
            _ if document.text.is_some() => {
                read()?.map(|it| without_bold(&String::from_utf8_lossy(&it)))
            }
            _ if is_text(mime) => read()?.map(|bytes| decode(&bytes, document.charset.as_deref())),
            _ => None,
        };
        let tidy = |line: &str| line.split_whitespace().collect::<Vec<_>>().join(" ");
        Ok(text.map(|text| text.lines().map(tidy).filter(|line| !line.is_empty()).collect()))
    }

    /// The Markdown of some bytes, under its provider's selectors.
    fn markdown(
        &mut self,
        document: &Document,
        format: Format,
        bytes: &[u8],
    ) -> Result<Option<String>> {
        if Instant::now() > self.deadline {
            return Ok(None);
        }
        let provider = self.documents.handles.reader.find_provider(document.provider)?;
        let settings = provider.map(|provider| provider.text).unwrap_or_default();
        let (url, charset) = (document.url.as_str().parse().ok(), document.charset.as_deref());
        let source = Source { bytes, format, url: url.as_ref(), charset, language: None };
        let (select, ignore) = (settings.select.as_deref(), settings.ignore.as_deref());
        Ok(match self.extractor.extract_leniently(&source, select, ignore) {
            Ok(Ok(extracted)) => Some(without_bold(&extracted.markdown)),
            Ok(Err(Failure::NoText(NoText::Empty))) => Some(String::new()),
            Ok(Err(_)) => None,
            Err(error) => {
                tracing::warn!(%error, url = %document.url, "a mail goes without its summary");
                None
            }
        })
    }
}

/// Markdown without the marks of bold text, which only clutter a plain mail. Code keeps them.
fn without_bold(markdown: &str) -> String {
    let mut is_fenced = false;
    let plain = |line: &str| {
        is_fenced ^= line.trim_start().starts_with("```");
        if is_fenced || line.contains('`') { line.to_owned() } else { line.replace("**", "") }
    };
    markdown.split_inclusive('\n').map(plain).collect()
}

fn is_text(mime: &str) -> bool {
    mime.starts_with("text/") || ["xml", "json", "script"].iter().any(|end| mime.ends_with(end))
}

fn decode(bytes: &[u8], charset: Option<&str>) -> String {
    let encoding = (text::sniff(bytes).map(|(encoding, _)| encoding))
        .or_else(|| Encoding::for_label(charset?.as_bytes()))
        .unwrap_or(if str::from_utf8(bytes).is_ok() { UTF_8 } else { WINDOWS_1252 });
    encoding.decode(bytes).0.into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bold_marks_go_but_not_from_code() {
        let code = "`2**3`\n```\n2**3\n```\n";
        assert_eq!(without_bold(&format!("**a** b\n{code}**c**")), format!("a b\n{code}c"));
    }

    #[test]
    fn text_is_read_in_its_own_encoding() {
        for (bytes, charset) in [
            (&b"\xd0\xb4\xd0\xb0"[..], None),
            (b"\xff\xfe\x34\x04\x30\x04", Some("utf-8")),
            (b"\xc4\xc1", Some("koi8-r")),
        ] {
            assert_eq!(decode(bytes, charset), "да", "{bytes:?}");
        }
    }
}
