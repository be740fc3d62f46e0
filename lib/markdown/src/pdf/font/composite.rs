//! Type 0 fonts. A CMap turns codes of one to four bytes into the numbers of characters (CIDs).

use std::{collections::BTreeMap, iter};

use hayro_cmap::{CMap, CMapName, CidFamily, WritingMode};
use hayro_syntax::object::{self, Array, Dict, Name, Object, Stream};

use super::{Glyph, look_up, parse_cmap, to_unicode};
use crate::pdf::text::glyph_text;

pub(super) struct Composite {
    code_to_cid: CMap,
    texts: Texts,
    /// Runs of equally wide characters: from the first CID, to the last one and the width.
    widths: BTreeMap<u32, (u32, f32)>,
    default_width: f32,
}

enum Texts {
    ByCode(CMap),
    /// The font uses one of Adobe's collections of Chinese, Japanese or Korean characters.
    ByCid(CMap),
    /// The font says that its codes are Unicode already.
    Identity,
    Unknown,
}

impl Composite {
    /// The dictionary that has the glyphs of `font`. `None` if that is a simple font.
    pub fn descendant<'a>(font: &Dict<'a>) -> Option<Dict<'a>> {
        font.get::<Array>("DescendantFonts")?.iter().next()
    }

    pub fn new(font: &Dict, descendant: &Dict) -> Self {
        Self {
            code_to_cid: encoding(font).unwrap_or_else(CMap::identity_h),
            texts: texts(font, descendant),
            widths: descendant.get("W").map(|list| widths(&list)).unwrap_or_default(),
            default_width: descendant.get("DW").unwrap_or(1000.0),
        }
    }

    pub fn is_vertical(&self) -> bool {
        self.code_to_cid.metadata().writing_mode == Some(WritingMode::Vertical)
    }

    /// Splits `string` into its codes.
    pub fn codes<'s>(&self, mut string: &'s [u8]) -> impl Iterator<Item = &'s [u8]> {
        iter::from_fn(move || {
            let length = (1..=4)
                .find(|&length| string.get(..length).and_then(|code| self.cid(code)).is_some());
            string.split_off(..length.unwrap_or(2))
        })
    }

    pub fn glyph(&self, code: &[u8]) -> Glyph {
        let cid = self.cid(code).unwrap_or(0);
        let text = match &self.texts {
            Texts::ByCode(map) => look_up(map, number(code)),
            Texts::ByCid(map) => look_up(map, cid),
            Texts::Identity => char::from_u32(number(code)).map(String::from),
            Texts::Unknown => None,
        };
        let run = self.widths.range(..=cid).next_back().filter(|(_, (last, _))| cid <= *last);
        let width = run.map_or(self.default_width, |(_, (_, width))| *width);
        let advance = if self.is_vertical() { 1.0 } else { width / 1000.0 };
        Glyph { text: text.map(|text| glyph_text(&text)), advance }
    }

    fn cid(&self, code: &[u8]) -> Option<u32> {
        self.code_to_cid.lookup_cid_code(number(code), code.len() as u8)
    }
}

fn number(code: &[u8]) -> u32 {
    code.iter().fold(0, |number, &byte| number << 8 | u32::from(byte))
}

fn encoding(font: &Dict) -> Option<CMap> {
    match font.get::<Name>("Encoding") {
        Some(name) => predefined(CMapName::from_bytes(&name)),
        None => parse_cmap(&font.get::<Stream>("Encoding")?.decoded_data().ok()?),
    }
}

fn predefined(name: CMapName) -> Option<CMap> {
    match name {
        CMapName::IdentityH => Some(CMap::identity_h()),
        CMapName::IdentityV => Some(CMap::identity_v()),
        _ => parse_cmap(hayro_cmap::load_embedded(name)?),
    }
}

fn texts(font: &Dict, descendant: &Dict) -> Texts {
    if let Some(map) = to_unicode(font) {
        Texts::ByCode(map)
    } else if let Some(map) =
        collection(descendant).and_then(|family| predefined(family.ucs2_cmap()?))
    {
        Texts::ByCid(map)
    } else if font.get::<Name>("ToUnicode").is_some_and(|name| name.starts_with(b"Identity")) {
        Texts::Identity
    } else {
        Texts::Unknown
    }
}

fn collection(descendant: &Dict) -> Option<CidFamily> {
    let info = descendant.get::<Dict>("CIDSystemInfo")?;
    let field = |key| info.get::<object::String>(key);
    Some(CidFamily::from_registry_ordering(
        field("Registry")?.as_bytes(),
        field("Ordering")?.as_bytes(),
    ))
}

/// Reads a list whose entries are `first [width width …]` or `first last width`.
fn widths(list: &Array) -> BTreeMap<u32, (u32, f32)> {
    let mut runs = BTreeMap::new();
    let mut items = list.iter::<Object>();
    while let Some(Object::Number(first)) = items.next() {
        let first = first.as_i64() as u32;
        match items.next() {
            Some(Object::Array(widths)) => {
                runs.extend(
                    (first..=u32::MAX).zip(widths.iter()).map(|(cid, width)| (cid, (cid, width))),
                );
            }
            Some(Object::Number(last)) => {
                let width = items.next().and_then(Object::into_f32).unwrap_or(0.0);
                runs.insert(first, (last.as_i64() as u32, width));
            }
            _ => break,
        }
    }
    runs
}
