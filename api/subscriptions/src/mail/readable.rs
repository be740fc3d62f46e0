//! A document as the lines that a person reads in it.

use encoding_rs::{Encoding, UTF_8, WINDOWS_1252};
use lcc_model::{MediaType, text};

/// Elements that stay within a line. Any other begins a new one.
const INLINE: [&str; 24] = [
    "a", "abbr", "acronym", "b", "cite", "code", "del", "em", "font", "i", "img", "ins", "kbd",
    "mark", "q", "s", "samp", "small", "span", "strong", "sub", "sup", "tt", "u",
];
/// Elements whose content is not shown.
const HIDDEN: [&str; 3] = ["script", "style", "template"];

/// The document's lines, without markup and with plain spacing. `None` unless it is text.
pub fn lines(bytes: &[u8], mime: &MediaType, charset: Option<&str>) -> Option<Vec<String>> {
    let mime = mime.as_str();
    let is_markup = mime == "text/html" || mime.ends_with("/xml") || mime.ends_with("+xml");
    if !(is_markup
        || mime.starts_with("text/")
        || mime.ends_with("json")
        || mime.ends_with("script"))
    {
        return None;
    }
    let encoding = (text::sniff(bytes).map(|(encoding, _)| encoding))
        .or_else(|| Encoding::for_label(charset?.as_bytes()))
        .or_else(|| declared(bytes).filter(|_| is_markup))
        .unwrap_or(if str::from_utf8(bytes).is_ok() { UTF_8 } else { WINDOWS_1252 });
    let (text, ..) = encoding.decode(bytes);
    let lines = if is_markup { blocks(&text) } else { text.lines().map(String::from).collect() };
    let tidy = |line: &String| line.split_whitespace().collect::<Vec<_>>().join(" ");
    Some(lines.iter().map(tidy).filter(|line| !line.is_empty()).collect())
}

/// The encoding that a `meta` tag or an XML declaration names.
fn declared(bytes: &[u8]) -> Option<&'static Encoding> {
    let start = String::from_utf8_lossy(&bytes[..bytes.len().min(1024)]).to_ascii_lowercase();
    let (_, rest) = start.split_once("charset=").or_else(|| start.split_once("encoding="))?;
    let label =
        rest.trim_start_matches(['"', '\'']).split(['"', '\'', '>', '/', ';', ' ']).next()?;
    // Text in which this could be read is not UTF-16, whatever it says.
    Encoding::for_label(label.as_bytes()).map(Encoding::output_encoding)
}

/// The text of each block of HTML or XML.
fn blocks(mut rest: &str) -> Vec<String> {
    let (mut blocks, mut block) = (Vec::new(), String::new());
    while let Some((text, tag)) = rest.split_once('<') {
        block += &html_escape::decode_html_entities(text);
        let name = tag.strip_prefix('/').unwrap_or(tag);
        let name = &name[..name.find(|c: char| !c.is_ascii_alphanumeric()).unwrap_or(name.len())];
        let is_one_of = |names: &[&str]| names.iter().any(|one| one.eq_ignore_ascii_case(name));
        rest = if tag.starts_with("!--") {
            after(tag, "-->")
        } else if let Some(data) = tag.strip_prefix("![CDATA[") {
            block += data.split("]]>").next().unwrap_or_default();
            after(data, "]]>")
        } else if !tag.starts_with(|c: char| c.is_ascii_alphabetic() || "/!?".contains(c)) {
            block.push('<');
            tag
        } else if is_one_of(&HIDDEN) && !tag.starts_with('/') {
            after_tag(after(tag, &format!("</{name}")))
        } else {
            if !is_one_of(&INLINE) {
                blocks.push(std::mem::take(&mut block));
            }
            after_tag(tag)
        };
    }
    blocks.push(block + &html_escape::decode_html_entities(rest));
    blocks
}

/// The text after the first `mark`, in any letter case, or nothing.
fn after<'t>(text: &'t str, mark: &str) -> &'t str {
    let at = text
        .as_bytes()
        .windows(mark.len())
        .position(|here| here.eq_ignore_ascii_case(mark.as_bytes()));
    at.map_or("", |at| &text[at + mark.len()..])
}

/// The text after the end of the tag that `tag` is inside. A `>` in a quoted value does not end it.
fn after_tag(mut tag: &str) -> &str {
    while let Some(at) = tag.find(['>', '=']) {
        let (mark, rest) = tag.split_at(at + 1);
        if mark.ends_with('>') {
            return rest;
        }
        tag = match rest.trim_start().split_at_checked(1) {
            Some((quote @ ("\"" | "'"), value)) => after(value, quote),
            _ => rest,
        };
    }
    ""
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(bytes: &[u8], mime: &str, charset: Option<&str>) -> Option<String> {
        lines(bytes, &MediaType::from_stored(mime.into()), charset).map(|lines| lines.join("|"))
    }

    #[test]
    fn a_page_reads_as_a_browser_shows_it() {
        let page = "<!doctype html><title>Tides</title><STYLE>p > b {}</style><!-- <p>no -->
            <script>if (a<b) '<p>'</script><h1 title='a > b'>High <b>wa</b>ter</h1>
            <ul><li>1 < 2 &amp;&nbsp;caf&eacute;<li>two\n  lines</ul>end<p class=\"open";
        let read = read(page.as_bytes(), "text/html", None);
        assert_eq!(read.unwrap(), "Tides|High water|1 < 2 & café|two lines|end");
    }

    #[test]
    fn text_is_read_in_its_own_encoding_and_the_rest_not_at_all() {
        for (bytes, mime, charset) in [
            (&b"\xd0\xb4\xd0\xb0\r\n"[..], "text/plain", None),
            (b"\xff\xfe\x34\x04\x30\x04", "text/plain", Some("utf-8")),
            (b"\xc4\xc1", "text/plain", Some("koi8-r")),
            (b"<meta charset=windows-1251>\xe4\xe0", "text/html", None),
            (b"<a><![CDATA[\xd0\xb4\xd0\xb0]]></a>", "application/rss+xml", None),
        ] {
            assert_eq!(read(bytes, mime, charset).as_deref(), Some("да"), "{bytes:?}");
        }
        assert_eq!(read(b"GIF89a", "image/gif", None), None);
    }
}
