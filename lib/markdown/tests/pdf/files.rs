//! Whole files: their metadata, and those that have no text.

use lcc_markdown::NoText;

use crate::maker::{Pdf, body, extract, page, text};

fn report() -> Pdf {
    page(&[text("Bold", 20, 70, 100, "Tides"), body(70, 130, "The sea rises twice a day.")])
}

#[test]
fn dates_and_file_ids_make_no_change() {
    let made = |date, id| Pdf { info: format!("/CreationDate (D:{date})"), id, ..report() };
    let (first, second) = (made("20240101", "one"), made("20250607", "two"));
    assert_ne!(first.bytes(), second.bytes());
    assert_eq!(first.extract().unwrap(), second.extract().unwrap());
}

#[test]
fn the_title_is_from_info_then_xmp_then_the_first_heading() {
    let title = |pdf: &Pdf, info: &str| {
        Pdf { info: info.into(), ..pdf.clone() }.extract().unwrap().title.unwrap()
    };
    let xmp = r#"<dc:title><rdf:Alt><rdf:li xml:lang="x-default">Ebb &amp; flow</rdf:li></rdf:Alt></dc:title>"#;
    let with_xmp = Pdf {
        catalog: "/Metadata 3 0 R".into(),
        streams: vec![(String::new(), xmp.into())],
        ..report()
    };

    assert_eq!(title(&with_xmp, r"/Title (Mar\351es\n\204 1)"), "Marées — 1");
    assert_eq!(title(&with_xmp, "/Title <FEFF6F6E6C50>"), "潮汐");
    assert_eq!(title(&with_xmp, ""), "Ebb & flow");
    assert_eq!(title(&report(), "/Title (draft3.docx)"), "Tides");
    assert_eq!(title(&report(), &format!("/Title ({})", r"\351".repeat(900))).len(), 1000);
}

#[test]
fn the_language_is_the_files_own_or_else_the_responses() {
    let language = |catalog: &str, of_response| {
        extract(&Pdf { catalog: catalog.into(), ..report() }.bytes(), of_response).unwrap().language
    };
    assert_eq!(language("/Lang (PT-br)", Some("de")).unwrap(), "pt-BR");
    assert_eq!(language("/Lang (x-unknown)", Some("de, fr")).unwrap(), "de");
    assert_eq!(language("", None), None);
}

#[test]
fn an_encrypted_file_is_read_unless_it_needs_a_password() {
    let encrypted = |password| Pdf { password: Some(password), id: "id", ..report() };
    assert_eq!(encrypted("").markdown(), report().markdown());
    assert_eq!(encrypted("secret").extract(), Err(NoText::Encrypted));
}

#[test]
fn a_scan_has_text_only_if_it_was_recognised() {
    let scan = |more: &str| Pdf {
        resources: "/XObject << /Scan 3 0 R >>".into(),
        streams: vec![(
            "/Subtype /Image /Width 1 /Height 1 /BitsPerComponent 8".into(),
            "x".into(),
        )],
        ..page(&[format!("q 600 0 0 800 0 0 cm /Scan Do Q {more}")])
    };
    assert_eq!(scan("").extract(), Err(NoText::Scanned));
    assert_eq!(
        scan(&format!("3 Tr {}", body(70, 300, "Invisible words"))).markdown(),
        "Invisible words\n"
    );
    assert_eq!(page(&[]).extract(), Err(NoText::Empty));
}

#[test]
fn what_is_no_pdf_is_damaged() {
    for bytes in [&b""[..], b"<html>Not found</html>", &report().bytes()[..100]] {
        assert!(matches!(extract(bytes, None), Err(NoText::Damaged(_))));
    }
}

#[test]
fn no_cut_and_no_wrong_byte_causes_a_panic() {
    let bytes = report().bytes();
    for at in 0..bytes.len() {
        let mut changed = bytes.clone();
        changed[at] = b"0(<[/-9 "[at % 8];
        for damaged in [&bytes[..at], &changed] {
            if let Ok(extracted) = extract(damaged, None) {
                assert!(
                    !extracted.markdown.trim().is_empty() && extracted.markdown.ends_with('\n')
                );
            }
        }
    }
}

#[test]
fn a_form_that_includes_itself_is_drawn_once() {
    let form = format!("{} 1 0 0 1 0 -50 cm /Form Do /Form Do", body(70, 300, "Once"));
    let resources = "/XObject << /Form 3 0 R >>".into();
    let pdf = Pdf {
        resources,
        streams: vec![("/Subtype /Form".into(), form)],
        ..page(&["/Form Do".into()])
    };
    assert_eq!(pdf.markdown(), "Once\n");
}
