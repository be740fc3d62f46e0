//! The XML API's `result`, with bodies in base64.

use std::io;

use base64::{Engine, engine::general_purpose::STANDARD};
use lcc_catalog::Cursors;
use lcc_model::{Document, Removal};
use lcc_xml_schemas::query;

use super::format::Format;

/// Writes an export as XML.
#[derive(Default)]
pub struct Xml {
    /// The bytes left over from the last piece, since base64 takes three at a time.
    carried: Vec<u8>,
}

/// Appends the text that `write` writes to `out`.
fn put(out: &mut Vec<u8>, write: impl FnOnce(&mut String)) -> io::Result<()> {
    let mut text = String::new();
    write(&mut text);
    out.extend(text.into_bytes());
    Ok(())
}

impl Format for Xml {
    const MEDIA_TYPE: &str = "application/xml";

    fn begin(&mut self, out: &mut Vec<u8>) -> io::Result<()> {
        put(out, query::result_start)
    }

    fn document(
        &mut self,
        document: &Document,
        content: bool,
        out: &mut Vec<u8>,
    ) -> io::Result<()> {
        put(out, |text| query::put(text, document, content))
    }

    fn content(&mut self, piece: &[u8], out: &mut Vec<u8>) -> io::Result<()> {
        self.carried.extend(piece);
        let left = self.carried.split_off(self.carried.len() / 3 * 3);
        put(out, |text| STANDARD.encode_string(std::mem::replace(&mut self.carried, left), text))
    }

    fn end_content(&mut self, out: &mut Vec<u8>) -> io::Result<()> {
        put(out, |text| STANDARD.encode_string(std::mem::take(&mut self.carried), text))?;
        put(out, query::put_end)
    }

    fn removal(&mut self, removal: &Removal, out: &mut Vec<u8>) -> io::Result<()> {
        put(out, |text| query::delete(text, removal))
    }

    fn end(&mut self, cursor: &Cursors, more: bool, out: &mut Vec<u8>) -> io::Result<bool> {
        put(out, |text| query::result_end(text, &cursor.to_string(), more))?;
        Ok(true)
    }
}
