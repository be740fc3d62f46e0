//! WARC 1.1, with one gzip member for each record.
//!
//! A document is a `resource` record: its body, without the response's HTTP headers. Its Markdown is a
//! `conversion` record. A removal is a `metadata` record, and so is the last, which holds the cursor.

use std::io::{self, Write};

use flate2::write::GzEncoder;
use jiff::Timestamp;
use lcc_catalog::Cursors;
use lcc_model::{Document, DocumentUrl, Removal, Sha256};
use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

use super::format::{Format, GZIP};

/// The media type of a record whose block is a list of fields.
const FIELDS: &str = "application/warc-fields";
/// The characters to escape in a target. WARC asks for RFC 3986, which is stricter than browsers
/// are.
const NOT_IN_A_URI: &AsciiSet = &CONTROLS
    .add(b' ')
    .add(b'"')
    .add(b'<')
    .add(b'>')
    .add(b'\\')
    .add(b'^')
    .add(b'`')
    .add(b'{')
    .add(b'|')
    .add(b'}');

/// Writes an export as WARC records.
#[derive(Default)]
pub struct WarcGz {
    /// The record that is being written.
    member: Option<GzEncoder<Vec<u8>>>,
}

type Header<'a> = (&'a str, String);

impl WarcGz {
    fn begin_record(
        &mut self,
        kind: &str,
        date: Timestamp,
        size: u64,
        sha256: Sha256,
        more: &[Header],
    ) -> io::Result<()> {
        let headers = [
            ("WARC-Type", kind.to_owned()),
            ("WARC-Record-ID", format!("<urn:uuid:{}>", random_uuid())),
            ("WARC-Date", date.to_string()),
            ("WARC-Block-Digest", format!("sha256:{sha256}")),
            ("Content-Length", size.to_string()),
        ];
        let head = format!("WARC/1.1\r\n{}\r\n", fields(headers.iter().chain(more)));
        self.member.insert(GzEncoder::new(Vec::new(), GZIP)).write_all(head.as_bytes())
    }

    /// A whole record whose block is a list of fields.
    fn note(
        &mut self,
        kind: &str,
        date: Timestamp,
        about: Option<&DocumentUrl>,
        block: &[Header],
        out: &mut Vec<u8>,
    ) -> io::Result<()> {
        let block = fields(block);
        let headers: Vec<_> = [Some(("Content-Type", FIELDS.to_owned())), about.map(target)]
            .into_iter()
            .flatten()
            .collect();
        self.begin_record(kind, date, block.len() as u64, Sha256::of(block.as_bytes()), &headers)?;
        self.content(block.as_bytes(), out)?;
        self.end_content(out)
    }
}

/// Writes headers as lines. No escaping is needed: URLs, types and subtypes were checked to hold no
/// control characters.
fn fields<'a>(headers: impl IntoIterator<Item = &'a Header<'a>>) -> String {
    headers.into_iter().map(|(name, value)| format!("{name}: {value}\r\n")).collect()
}

fn target(url: &DocumentUrl) -> Header<'static> {
    ("WARC-Target-URI", utf8_percent_encode(url.as_str(), NOT_IN_A_URI).to_string())
}

/// A random UUID (version 4 of RFC 9562).
fn random_uuid() -> String {
    let bits = rand::random::<u128>() & !(0xf << 76 | 0x3 << 62) | (0x4 << 76 | 0x2 << 62);
    let hex = format!("{bits:032x}");
    [&hex[..8], &hex[8..12], &hex[12..16], &hex[16..20], &hex[20..]].join("-")
}

impl Format for WarcGz {
    const MEDIA_TYPE: &str = "application/gzip";

    fn begin(&mut self, out: &mut Vec<u8>) -> io::Result<()> {
        let block = [
            ("software", concat!("lcc/", env!("CARGO_PKG_VERSION")).into()),
            ("format", "WARC File Format 1.1".into()),
        ];
        self.note("warcinfo", Timestamp::now(), None, &block, out)
    }

    fn document(
        &mut self,
        document: &Document,
        content: bool,
        out: &mut Vec<u8>,
    ) -> io::Result<()> {
        let Document { url, provider, mime, sha256, .. } = document;
        if !content {
            let block = [
                ("lcc-op", "unavailable".into()),
                ("lcc-provider", provider.to_string()),
                ("lcc-mime", mime.to_string()),
            ];
            return self.note("metadata", document.changed_at, Some(url), &block, out);
        }
        let mut headers = vec![
            target(url),
            ("Content-Type", document.content_type()),
            ("WARC-Payload-Digest", format!("sha256:{sha256}")),
            ("LCC-Provider", provider.to_string()),
        ];
        headers.extend(document.subtype.clone().map(|subtype| ("LCC-Subtype", subtype)));
        if !document.usage.is_empty() {
            headers.push(("LCC-Usage", document.usage.to_string()));
        }
        let kind = if document.text.is_some() { "conversion" } else { "resource" };
        self.begin_record(kind, document.fetched_at, document.size, *sha256, &headers)
    }

    fn content(&mut self, piece: &[u8], out: &mut Vec<u8>) -> io::Result<()> {
        if let Some(member) = &mut self.member {
            member.write_all(piece)?;
            out.append(member.get_mut());
        }
        Ok(())
    }

    fn end_content(&mut self, out: &mut Vec<u8>) -> io::Result<()> {
        self.content(b"\r\n\r\n", out)?;
        if let Some(member) = self.member.take() {
            out.extend(member.finish()?);
        }
        Ok(())
    }

    fn removal(
        &mut self,
        Removal { provider, url, mime, changed_at, .. }: &Removal,
        out: &mut Vec<u8>,
    ) -> io::Result<()> {
        let block = [
            ("lcc-op", "delete".into()),
            ("lcc-provider", provider.to_string()),
            ("lcc-mime", mime.to_string()),
        ];
        self.note("metadata", *changed_at, Some(url), &block, out)
    }

    fn end(&mut self, cursor: &Cursors, more: bool, out: &mut Vec<u8>) -> io::Result<bool> {
        let block = [
            ("lcc-op", "end".into()),
            ("lcc-cursor", cursor.to_string()),
            ("lcc-more", more.to_string()),
        ];
        self.note("metadata", Timestamp::now(), None, &block, out)?;
        Ok(true)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_target_is_escaped_as_a_uri() {
        for (url, uri) in
            [("urn:a b<c>", "urn:a%20b%3Cc%3E"), ("http://a/%20?x|{}", "http://a/%20?x%7C%7B%7D")]
        {
            assert_eq!(target(&url.parse().unwrap()).1, uri);
        }
    }
}
