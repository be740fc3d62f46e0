//! Finds the charset that a page names in its own markup.

use encoding_rs::{Encoding, WINDOWS_1252, X_USER_DEFINED};
use html5gum::emitters::callback::{CallbackEmitter, CallbackEvent};
use html5gum::{Span, Tokenizer};

use crate::charset::named;

/// The encoding of the first `<meta>` that names one, or else of the XML declaration.
pub(in crate::html) fn declared_encoding(page: &[u8]) -> Option<&'static Encoding> {
    // ASCII reads the same in every encoding that a page can name, unless it has escapes.
    if page.is_ascii() && !page.contains(&0x1b) {
        return None;
    }
    let encoding = in_meta(page).or_else(|| in_xml_declaration(page))?;
    // A page that could be read this far is not UTF-16, whatever it says.
    Some(if encoding == X_USER_DEFINED { WINDOWS_1252 } else { encoding.output_encoding() })
}

/// What the attributes of a `<meta>` have said so far.
#[derive(Default)]
struct Meta {
    attribute: Vec<u8>,
    charset: Option<&'static Encoding>,
    content: Option<&'static Encoding>,
    is_content_type: bool,
}

fn in_meta(page: &[u8]) -> Option<&'static Encoding> {
    let mut open: Option<Meta> = None;
    let mut emitter = CallbackEmitter::new(|event: CallbackEvent<'_>, _: Span<()>| {
        match (event, &mut open) {
            (CallbackEvent::OpenStartTag { name }, _) => {
                open = (name == b"meta").then(Meta::default)
            }
            (CallbackEvent::AttributeName { name }, Some(meta)) => meta.attribute = name.to_vec(),
            (CallbackEvent::AttributeValue { value }, Some(meta)) => match &meta.attribute[..] {
                b"charset" => meta.charset = named(value),
                b"content" => meta.content = after_key(value, b"charset"),
                b"http-equiv" => meta.is_content_type = value.eq_ignore_ascii_case(b"content-type"),
                _ => {}
            },
            (CallbackEvent::CloseStartTag { .. }, Some(meta)) => {
                return meta.charset.or(meta.content.filter(|_| meta.is_content_type));
            }
            _ => {}
        }
        None
    });
    emitter.naively_switch_states(true);
    Tokenizer::new_with_emitter(page, emitter).flatten().next()
}

fn in_xml_declaration(page: &[u8]) -> Option<&'static Encoding> {
    after_key(page.strip_prefix(b"<?xml")?.split(|byte| *byte == b'>').next()?, b"encoding")
}

/// The encoding that follows `key=` in `text`.
fn after_key(text: &[u8], key: &[u8]) -> Option<&'static Encoding> {
    let at = text.windows(key.len()).position(|window| window.eq_ignore_ascii_case(key))?;
    let value = text[at + key.len()..].trim_ascii_start().strip_prefix(b"=")?.trim_ascii_start();
    named(value.split(|byte| b"; ".contains(byte)).next()?)
}
