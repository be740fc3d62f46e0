//! The XML API: a `query` comes in, and a `result` is streamed out.

use lcc_model::{Document, Removal};

use crate::Error;
use crate::tokenizer::{Token, Tokenizer};
use crate::write::{attribute, open_root};

/// The schema of both messages.
pub const XSD: &str = include_str!("../xsd/query.xsd");

/// Reads a whole `query`, and gives its attributes' names and values. The caller checks the names.
pub fn read(bytes: &[u8]) -> Result<Vec<(String, String)>, Error> {
    let (mut tokens, mut pairs) = (Tokenizer::default(), Vec::new());
    tokens.feed(bytes);
    while let Some(token) = tokens.next()? {
        match token {
            Token::Start { depth: 0 } if tokens.tag().name() == "query" => {
                tokens.tag().for_each_attribute(|name, value| {
                    // Namespace declarations and schema hints are not filters.
                    if name != "xmlns" && !name.contains(':') {
                        pairs.push((name.to_owned(), value.into_owned()));
                    }
                })?
            }
            Token::Start { depth: 0 } => return Err(tokens.tag().error("expected <lococa:query>")),
            Token::End { .. } => return Ok(pairs),
            _ => {
                return Err(tokens.malformed(
                    "a query is empty: its filters are attributes, as in <query mime=\"text/*\"/>",
                ));
            }
        }
    }
    Err(tokens.malformed("expected a whole <lococa:query/>"))
}

/// Writes the declaration, and opens `result`.
pub fn result_start(out: &mut String) {
    *out += "<?xml version=\"1.0\" encoding=\"UTF-8\"?>\n";
    open_root(out, "result");
    *out += ">\n";
}

/// Writes a start tag with the attributes that have values, and leaves it unclosed.
fn open_tag(out: &mut String, name: &str, attributes: &[(&str, Option<String>)]) {
    out.extend(["  <", name]);
    for (name, value) in attributes {
        if let Some(value) = value {
            attribute(out, name, value, usize::MAX);
        }
    }
}

/// Writes a document. With `content`, the caller goes on with the body in base64, and then
/// [`put_end`].
pub fn put(out: &mut String, document: &Document, content: bool) {
    let text = |value: &dyn ToString| Some(value.to_string());
    let attributes = [
        ("provider", text(&document.provider)),
        ("url", text(&document.url)),
        ("mime", text(&document.mime)),
        ("changed_at", text(&document.changed_at)),
        ("charset", document.charset.clone()),
        ("browse_url", document.browse_url.as_ref().map(ToString::to_string)),
        ("final_url", document.final_url.as_ref().map(ToString::to_string)),
        ("subtype", document.subtype.clone()),
        ("size", text(&document.size)),
        ("md5", text(&document.md5)),
        ("sha256", text(&document.sha256)),
        ("modified_at", text(&document.modified_at)),
        ("fetched_at", text(&document.fetched_at)),
        ("noindex", text(&document.noindex)),
        ("usage", text(&document.usage).filter(|usage| !usage.is_empty())),
        ("title", document.text.as_ref().and_then(|it| it.title.clone())),
        ("language", document.text.as_ref().and_then(|it| it.language.clone())),
        ("source_sha256", document.text.as_ref().and_then(|it| text(&it.source_sha256))),
    ];
    open_tag(out, "put", &attributes);
    *out += if content { "><content>" } else { "/>\n" };
}

/// Closes a [`put`] that has content.
pub fn put_end(out: &mut String) {
    *out += "</content></put>\n";
}

/// Writes a removal.
pub fn delete(out: &mut String, Removal { provider, url, mime, changed_at, .. }: &Removal) {
    let attributes: [(_, &dyn ToString); 4] =
        [("provider", provider), ("url", url), ("mime", mime), ("changed_at", changed_at)];
    open_tag(out, "delete", &attributes.map(|(name, value)| (name, Some(value.to_string()))));
    *out += "/>\n";
}

/// Writes `end`, by which a reader knows that the result is whole, and closes `result`.
pub fn result_end(out: &mut String, cursor: &str, more: bool) {
    open_tag(out, "end", &[("cursor", Some(cursor.into())), ("more", Some(more.to_string()))]);
    *out += "/>\n</lococa:result>\n";
}
