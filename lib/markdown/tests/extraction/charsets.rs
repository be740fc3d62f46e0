//! The charset is found as a browser finds it.

use encoding_rs::{SHIFT_JIS, WINDOWS_1251, WINDOWS_1252};
use lcc_markdown::{Format, Selectors, Source, extract};

use crate::{extracted, markdown, source};

#[test]
fn a_file_as_people_save_it_reads_like_a_clean_one() {
    for (format, text) in [
        (Format::Html, "<title>Café</title>\n<pre>é\nb</pre>\n"),
        (Format::Plain, "Café\nb\n\nc\n"),
        (Format::Markdown, "---\ntitle: Café\n---\n# é\n\nb\n"),
    ] {
        let marked = format!("\u{feff}{}", text.replace('\n', "\r\n"));
        for saved in [
            marked.clone().into_bytes(),
            marked.encode_utf16().flat_map(u16::to_le_bytes).collect(),
            marked.encode_utf16().flat_map(u16::to_be_bytes).collect(),
            text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        ] {
            assert_eq!(extracted(format, saved), extracted(format, text));
        }
    }
}

#[test]
fn a_page_may_declare_its_charset() {
    let late = format!("<!--{}--><meta charset=windows-1251>", " ".repeat(5000));
    for declaration in [
        "<meta charset='windows-1251'>",
        "<meta content='text/html; charset=cp1251' http-equiv=Content-Type>",
        "<?xml version='1.0' encoding='windows-1251'?>",
        "<!-- <meta charset=utf-8> --><meta charset=nonsense><meta charset=cp1251>",
        &late,
    ] {
        assert_eq!(markdown(WINDOWS_1251.encode(&format!("{declaration}<p>я")).0), "я");
    }
    assert_eq!(markdown("<meta charset=utf-16>é"), "é");
}

#[test]
fn a_mark_beats_the_header_and_that_beats_the_page() {
    let read = |bytes: &[u8]| {
        let page = Source { charset: Some("ISO-8859-1"), ..source(Format::Html, bytes) };
        extract(&page, &Selectors::default()).unwrap().markdown
    };
    assert_eq!(read(b"<meta charset=utf-8>\x80"), "€\n");
    assert_eq!(read("\u{feff}€".as_bytes()), "€\n");
}

#[test]
fn an_undeclared_charset_is_guessed() {
    for (encoding, text) in [
        (encoding_rs::UTF_8, "Un café"),
        (WINDOWS_1252, "Un café “très” cher"),
        (SHIFT_JIS, "これは日本語で書かれた文章です。"),
    ] {
        assert_eq!(markdown(encoding.encode(text).0), text);
    }
}
