//! Reads XML as sites really write it: with stray text, bare `&`, HTML entities and unclosed tags.

use html_escape::decode_html_entities;
use quick_xml::Reader;
use quick_xml::events::{BytesStart, Event};

const MAX_DEPTH: usize = 256;
/// Longer text is no URL or date, so the rest of it is not kept.
const MAX_TEXT: usize = 64 << 10;

pub struct Element {
    tag: BytesStart<'static>,
    pub line: usize,
    /// Its own text, without that of its children.
    pub text: String,
}

impl Element {
    /// Without its prefix.
    pub fn name(&self) -> &str {
        self.tag.local_name().into_inner()
    }

    pub fn prefix(&self) -> Option<&str> {
        self.tag.name().prefix().map(|prefix| prefix.into_inner())
    }

    pub fn attribute(&self, name: &str) -> Option<String> {
        let mut attributes = self.tag.html_attributes().flatten();
        let found = attributes.find(|each| each.key.local_name().into_inner() == name)?;
        Some(decode_html_entities(found.value.trim()).into_owned())
    }
}

/// Calls `visit` at the end of each element in or at one of the `roots`, with the element's
/// ancestors. Returns what is wrong with the document, if it is not whole.
pub fn walk(
    text: &str,
    roots: &[&str],
    mut visit: impl FnMut(&mut [Element], Element),
) -> Option<String> {
    let start = text.find("<?xml").unwrap_or(0);
    let mut reader = Reader::from_str(&text[start..]);
    let config = reader.config_mut();
    (config.check_end_names, config.allow_unmatched_ends) = (false, true);
    config.allow_dangling_amp = true;

    let (mut open, mut has_root) = (Vec::<Element>::new(), false);
    let (mut line, mut counted) = (1, 0);
    let mut close = |open: &mut Vec<Element>, depth: usize| {
        while open.len() > depth
            && let Some(element) = open.pop()
        {
            visit(open, element);
        }
    };
    let broken = loop {
        let position = (start + reader.buffer_position() as usize).min(text.len());
        line += text.as_bytes()[counted..position].iter().filter(|byte| **byte == b'\n').count();
        counted = position;
        let event = match reader.read_event() {
            Ok(Event::Eof) => break None,
            Ok(event) => event,
            Err(error) => break Some(error.to_string()),
        };
        let is_empty = matches!(event, Event::Empty(_));
        let characters = match event {
            Event::Start(_) if open.len() == MAX_DEPTH => break Some("it nests too deeply".into()),
            Event::Start(tag) | Event::Empty(tag) => {
                let element = Element { tag: tag.into_owned(), line, text: String::new() };
                let depth = open.len();
                if depth > 0 || roots.contains(&element.name()) {
                    has_root = true;
                    open.push(element);
                    close(&mut open, depth + usize::from(!is_empty));
                }
                continue;
            }
            Event::End(tag) => {
                if let Some(depth) = open.iter().rposition(|each| each.tag.name() == tag.name()) {
                    close(&mut open, depth);
                }
                continue;
            }
            Event::Text(text) => text.into_inner(),
            Event::CData(text) => text.into_inner(),
            Event::GeneralRef(name) => {
                decode_html_entities(&format!("&{};", name.into_inner())).into_owned().into()
            }
            _ => continue,
        };
        if let Some(element) = open.last_mut().filter(|element| element.text.len() < MAX_TEXT) {
            element.text += &characters;
        }
    };

    if !has_root {
        return Some(format!("it has no <{}> element", roots.join(">, <")));
    }
    if open.is_empty() {
        return broken.map(|cause| format!("line {line}: {cause}"));
    }
    // The last text is whole only if its end tag had begun. Half a URL would name another page.
    if !text.get(counted..).is_some_and(|rest| rest.starts_with("</")) {
        open.iter_mut().for_each(|element| element.text.clear());
    }
    close(&mut open, 0);
    Some(format!("line {line}: {}", broken.as_deref().unwrap_or("it is cut off")))
}
