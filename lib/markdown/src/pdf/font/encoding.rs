//! The text of a simple font's codes, by its encoding and the names of its glyphs.

use hayro_syntax::object::{Array, Dict, Name, Object, Stream};
use pdf_encoding::{ForwardMap, MACEXPERT, MACROMAN, STANDARD, SYMBOL, WINANSI, ZDINGBAT};

use super::{descriptor, name};

/// The text of each of the 256 codes.
type Texts = Vec<Option<String>>;

pub(super) fn texts(font: &Dict) -> Texts {
    let encoding = font.get::<Dict>("Encoding").unwrap_or_default();
    let base = font.get::<Name>("Encoding").or_else(|| encoding.get("BaseEncoding"));
    let mut texts = match base.as_ref().map(Name::as_str) {
        Some("WinAnsiEncoding") => from_table(&WINANSI),
        Some("MacRomanEncoding") => from_table(&MACROMAN),
        Some("MacExpertEncoding") => from_table(&MACEXPERT),
        _ => built_in(font),
    };

    let mut next_code = None;
    for difference in encoding.get::<Array>("Differences").iter().flat_map(Array::iter::<Object>) {
        match (difference, next_code) {
            (Object::Number(code), _) => next_code = u8::try_from(code.as_i64()).ok(),
            (Object::Name(glyph), Some(code)) => {
                texts[usize::from(code)] = text_of(glyph.as_str(), code);
                next_code = code.checked_add(1);
            }
            _ => {}
        }
    }
    texts
}

fn from_table(table: &ForwardMap) -> Texts {
    (0..=u8::MAX).map(|code| table.get(code).map(String::from)).collect()
}

/// The encoding that the font itself has.
fn built_in(font: &Dict) -> Texts {
    let descriptor = descriptor(font);
    let program = |key| descriptor.get::<Stream>(key)?.decoded_data().ok();
    let embedded = program("FontFile")
        .and_then(|bytes| of_type1(&bytes))
        .or_else(|| of_cff(&program("FontFile3")?));
    embedded.unwrap_or_else(|| match name(font) {
        name if name.starts_with("symbol") => from_table(&SYMBOL),
        name if name.contains("dingbats") => from_table(&ZDINGBAT),
        _ if descriptor.contains_key("FontFile2") => from_table(&WINANSI),
        _ => from_table(&STANDARD),
    })
}

/// Reads the entries such as `dup 65 /A put` in the unencrypted start of a Type 1 program.
fn of_type1(program: &[u8]) -> Option<Texts> {
    let clear_length = program.windows(5).position(|bytes| bytes == b"eexec")?;
    let clear = String::from_utf8_lossy(&program[..clear_length]);
    let mut texts = vec![None; 256];
    for entry in clear.split_once("/Encoding")?.1.split("dup ").skip(1) {
        if let Some((code, rest)) = entry.split_once('/')
            && let Ok(code) = code.trim().parse::<u8>()
            && let Some(glyph) = rest.split_whitespace().next()
        {
            texts[usize::from(code)] = text_of(glyph, code);
        }
    }
    texts.iter().any(Option::is_some).then_some(texts)
}

fn of_cff(program: &[u8]) -> Option<Texts> {
    let font = cff_parser::Table::parse(program)?;
    Some(
        (0..=u8::MAX)
            .map(|code| text_of(font.glyph_name(font.glyph_index(code)?)?, code))
            .collect(),
    )
}

/// The text of a glyph's name, by the rules of the Adobe Glyph List: `f_i.alt` is "fi".
fn text_of(glyph: &str, code: u8) -> Option<String> {
    let components = glyph.split('.').next()?.split('_');
    components
        .map(text_of_component)
        .collect::<Option<String>>()
        .or_else(|| text_of_numbered(glyph, code))
}

fn text_of_component(name: &str) -> Option<String> {
    let character =
        |hex: &[u8]| char::from_u32(u32::from_str_radix(str::from_utf8(hex).ok()?, 16).ok()?);
    if let Some(text) = pdf_encoding::glyphname_to_unicode(name).or_else(|| tex_symbol(name)) {
        return Some(text.into());
    }
    match name.as_bytes() {
        [b'u', b'n', b'i', hex @ ..] if hex.len() % 4 == 0 => {
            hex.chunks(4).map(character).collect()
        }
        [b'u', hex @ ..] if matches!(hex.len(), 4..=6) => character(hex).map(String::from),
        _ => None,
    }
}

/// Common glyphs of TeX's fonts that the Adobe Glyph List lacks.
fn tex_symbol(name: &str) -> Option<&'static str> {
    const SIZES: [&str; 6] = ["big", "Big", "bigg", "Bigg", "text", "display"];
    Some(match name {
        "angbracketleft" => "⟨",
        "angbracketright" => "⟩",
        "bardbl" => "‖",
        "circlecopyrt" => "◯",
        "epsilon1" => "ϵ",
        "lscript" => "ℓ",
        "negationslash" => "\u{338}",
        "prime" => "′",
        "visiblespace" => "␣",
        _ => {
            return pdf_encoding::glyphname_to_unicode(
                SIZES.iter().find_map(|size| name.strip_suffix(size))?,
            );
        }
    })
}

/// The text of a glyph that is named after its code, such as `a65`. TeX's bitmap fonts have these,
/// with the ligatures at the places of one of its two usual encodings.
fn text_of_numbered(glyph: &str, code: u8) -> Option<String> {
    const LIGATURES: [&str; 5] = ["ff", "fi", "fl", "ffi", "ffl"];
    if glyph.trim_start_matches(char::is_alphabetic).parse() != Ok(code) {
        return None;
    }
    match code {
        11..=15 => Some(LIGATURES[usize::from(code - 11)].into()),
        27..=31 => Some(LIGATURES[usize::from(code - 27)].into()),
        b' '..=b'~' | 0xC0.. => Some(char::from(code).into()),
        _ => None,
    }
}
