//! What the codes in a PDF's strings stand for: which text, and how wide it is.
//!
//! A `simple` font has one byte to a code, and its `encoding` gives the text. A `composite` font
//! has longer codes. `standard` has the widths that a PDF may leave out.

mod composite;
mod encoding;
mod simple;
mod standard;

use std::{collections::HashMap, rc::Rc};

use hayro_cmap::{BfString, CMap};
use hayro_syntax::object::{Dict, Name, ObjRef, Stream};

use self::composite::Composite;

/// What one code draws.
pub(super) struct Glyph {
    /// `None` if the font does not say.
    pub text: Option<String>,
    /// How far it moves the pen, as a share of the font size.
    pub advance: f32,
}

#[derive(Debug, Clone, Copy, Default)]
pub(super) struct Style {
    pub bold: bool,
    pub monospaced: bool,
}

pub(super) struct Font {
    pub style: Style,
    /// The height of its letters as a share of the font size. Only a Type 3 font has another than 1.
    pub em: f32,
    codes: Codes,
}

enum Codes {
    /// A glyph for each byte.
    Simple(Vec<Glyph>),
    Composite(Box<Composite>),
}

impl Font {
    fn new(dict: &Dict) -> Self {
        match Composite::descendant(dict) {
            Some(descendant) => {
                let codes = Codes::Composite(Box::new(Composite::new(dict, &descendant)));
                Self { style: declared_style(&descendant), em: 1.0, codes }
            }
            None => {
                let glyphs = simple::glyphs(dict);
                let mut style = declared_style(dict);
                style.monospaced |= simple::has_equal_widths(&glyphs);
                Self { style, em: simple::em(dict, &glyphs), codes: Codes::Simple(glyphs) }
            }
        }
    }

    /// True if its text runs down the page.
    pub fn is_vertical(&self) -> bool {
        matches!(&self.codes, Codes::Composite(font) if font.is_vertical())
    }

    /// Calls `draw` with each code in `string`, and its glyph.
    pub fn decode(&self, string: &[u8], mut draw: impl FnMut(&[u8], &Glyph)) {
        match &self.codes {
            Codes::Simple(glyphs) => {
                string.iter().for_each(|&code| draw(&[code], &glyphs[usize::from(code)]))
            }
            Codes::Composite(font) => {
                font.codes(string).for_each(|code| draw(code, &font.glyph(code)))
            }
        }
    }
}

/// The fonts of a document, each read once.
#[derive(Default)]
pub(super) struct Fonts<'a>(HashMap<Key<'a>, Rc<Font>>);

#[derive(PartialEq, Eq, Hash)]
enum Key<'a> {
    Object(ObjRef),
    Inline(&'a [u8]),
}

impl<'a> Fonts<'a> {
    /// The font that `name` stands for in the `Font` dictionary of some resources.
    pub fn get(&mut self, resources: &Dict<'a>, name: &Name) -> Rc<Font> {
        // Like a viewer, take a missing font for a plain Latin one.
        let dict = || resources.get::<Dict>(name).unwrap_or_default();
        let key = resources.get_ref(name).map_or_else(|| Key::Inline(dict().data()), Key::Object);
        self.0.entry(key).or_insert_with(|| Rc::new(Font::new(&dict()))).clone()
    }
}

fn descriptor<'a>(font: &Dict<'a>) -> Dict<'a> {
    font.get("FontDescriptor").unwrap_or_default()
}

/// The font's name in lower case, without the tag of a subset.
fn name(font: &Dict) -> String {
    let name = font.get::<Name>("BaseFont").or_else(|| descriptor(font).get("FontName"));
    let name = name.as_ref().map_or("", Name::as_str);
    name.rsplit('+').next().unwrap_or(name).to_ascii_lowercase()
}

/// The style by the font's name. Its flags are too often wrong to be of use.
fn declared_style(font: &Dict) -> Style {
    let name = name(font);
    let has_any = |words: &[&str]| words.iter().any(|word| name.contains(word));
    Style {
        bold: has_any(&["bold", "black", "heavy", "demi", "cmbx", "sfbx", "no9l-medi"]),
        monospaced: has_any(&[
            "mono",
            "courier",
            "consol",
            "menlo",
            "monaco",
            "codepro",
            "cmtt",
            "sftt",
            "nimbusmon",
        ]) && !has_any(&["monotype"]),
    }
}

/// The map from codes to text that a font may carry.
fn to_unicode(font: &Dict) -> Option<CMap> {
    parse_cmap(&font.get::<Stream>("ToUnicode")?.decoded_data().ok()?)
}

fn parse_cmap(bytes: &[u8]) -> Option<CMap> {
    CMap::parse(bytes, hayro_cmap::load_embedded)
}

fn look_up(map: &CMap, code: u32) -> Option<String> {
    match map.lookup_bf_string(code)? {
        BfString::Char('\0' | char::REPLACEMENT_CHARACTER) => None,
        BfString::Char(character) => Some(character.into()),
        BfString::String(text) => Some(text),
    }
}
