//! From codes to characters and words.

use lcc_markdown::NoText;

use crate::maker::{Pdf, page};

/// A page that runs `instructions` in a font with these entries, which may refer to `stream` as 3.
fn with_font(entries: &str, stream: &str, instructions: &str) -> Pdf {
    Pdf {
        fonts: format!("/F << {entries} >>"),
        streams: vec![(String::new(), stream.into())],
        ..page(&[format!("BT /F 10 Tf 100 400 Td {instructions} ET")])
    }
}

fn in_times(instructions: &str) -> String {
    with_font("/BaseFont /Times-Roman", "", instructions).markdown()
}

fn composite(encoding: &str, ordering: &str) -> String {
    let collection = format!("/CIDSystemInfo << /Registry (Adobe) /Ordering ({ordering}) >>");
    format!("/Subtype /Type0 /Encoding /{encoding} /DescendantFonts [<< {collection} >>]")
}

fn to_unicode(pairs: &str) -> String {
    format!("1 begincodespacerange <0000> <FFFF> endcodespacerange 4 beginbfchar {pairs} endbfchar")
}

#[test]
fn a_gap_is_a_space_and_kerning_is_not() {
    assert_eq!(in_times("[(W) 80 (a) -30 (ter) -250 (falls)] TJ"), "Water falls\n");
    assert_eq!(in_times("(Wil) Tj 15 0 Td (low) Tj 17.5 0 Td (tree) Tj"), "Willow tree\n");
}

#[test]
fn letters_that_are_spaced_out_stay_one_word() {
    assert_eq!(in_times("2.5 Tc (ANNUAL REPORT) Tj"), "ANNUAL REPORT\n");
    assert_eq!(in_times("(on) Tj 2.5 Tc (et) Tj 0 Tc [250 (wo)] TJ"), "one two\n");
}

#[test]
fn ligatures_are_expanded_and_accents_joined() {
    assert_eq!(in_times(r"[(\256ne caf\302) 390 (e)] TJ"), "fine café\n");
}

#[test]
fn text_that_is_drawn_twice_to_look_bold_is_read_once() {
    assert_eq!(in_times("(Look) Tj 0.3 0 Td (Look) Tj"), "Look\n");
}

#[test]
fn raised_digits_stay_raised() {
    assert_eq!(in_times("(2) Tj /F 7 Tf 4 Ts (128) Tj /F 10 Tf 0 Ts ( keys) Tj"), "2¹²⁸ keys\n");
}

#[test]
fn actual_text_stands_for_its_glyphs() {
    assert_eq!(
        in_times("(a ) Tj /Span << /ActualText (real) >> BDC (xy) Tj EMC ( word) Tj"),
        "a real word\n"
    );
}

#[test]
fn glyphs_are_known_by_their_names() {
    let font = "/Encoding << /Differences [1 /f_f_i /x.alt /uni0416 /germandbls 65 /a65] >>";
    assert_eq!(with_font(font, "", "<410102030465> Tj").markdown(), "AffixЖße\n");
}

#[test]
fn a_type_1_program_brings_its_own_encoding() {
    let program = "/Encoding 256 array\ndup 1 /o put\ndup 2 /k put\nreadonly def currentfile eexec";
    assert_eq!(
        with_font("/FontDescriptor << /FontFile 3 0 R >>", program, "<0102> Tj").markdown(),
        "ok\n"
    );
}

#[test]
fn japanese_is_read_across_and_down_without_spaces() {
    let across =
        with_font(&composite("90ms-RKSJ-H", "Japan1"), "", "<93FA967B> Tj 0 -12 Td <8CEA> Tj");
    let down =
        with_font(&composite("90ms-RKSJ-V", "Japan1"), "", "<93FA967B> Tj -12 0 Td <8CEA> Tj");
    assert_eq!([across.markdown(), down.markdown()], ["日本語\n"; 2]);
}

#[test]
fn hebrew_is_put_in_the_order_of_reading() {
    let font = composite("Identity-H", "Identity") + " /ToUnicode 3 0 R";
    let map = to_unicode("<0001> <05E9> <0002> <05DC> <0003> <05D5> <0004> <05DD>");
    assert_eq!(
        with_font(&font, &map, "<0004000300020001> Tj").markdown(),
        "\u{5E9}\u{5DC}\u{5D5}\u{5DD}\n"
    );
}

#[test]
fn glyphs_of_unknown_meaning_are_no_text() {
    assert_eq!(
        with_font(&composite("Identity-H", "Identity"), "", "<00410042> Tj").extract(),
        Err(NoText::Scanned)
    );
}
