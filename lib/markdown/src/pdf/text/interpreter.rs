//! Follows the instructions of a page, as far as they concern text.

use hayro_syntax::{
    content::UntypedIter,
    object::{self, Array, Dict, Name, Object, ObjectIdentifier, Stream},
    page::{Page, Resources},
};

use super::{Drawn, PageText, decode_string, glyph_text, matrix::Matrix, pen::Pen, span::Spans};
use crate::pdf::font::Fonts;

/// How deeply forms, which are drawings that a page or another form includes, may be nested.
const DEEPEST_FORM: usize = 12;

/// Reads the text of `page`, and adds to `drawn` what it met.
pub fn read<'a>(page: &Page<'a>, fonts: &mut Fonts<'a>, drawn: &mut Drawn) -> PageText {
    let (width, height) = page.render_dimensions();
    let instructions = instructions(page);
    drawn.damage |= instructions.is_none();
    let mut interpreter = Interpreter {
        fonts,
        drawn,
        pen: Pen::new(Matrix(page.initial_transform(true).as_coeffs().map(|number| number as f32))),
        spans: Spans::new(width, height),
        open_forms: Vec::new(),
        replacement: None,
    };
    interpreter.run(&instructions.unwrap_or_default(), page.resources());
    PageText { spans: interpreter.spans.finish(), width, height }
}

/// The page's content, or `None` if it is damaged. [`Page::page_stream`] would keep that of every
/// page in memory.
fn instructions(page: &Page) -> Option<Vec<u8>> {
    let streams: Vec<Stream> = match page.raw().get("Contents") {
        Some(Object::Stream(stream)) => vec![stream],
        Some(Object::Array(streams)) => streams.filter_iter().collect(),
        _ if page.raw().contains_key("Contents") => return None,
        _ => Vec::new(),
    };
    let parts: Vec<_> = streams.iter().filter_map(|stream| stream.decoded_data().ok()).collect();
    // An empty stream takes a few bytes when it is compressed or encrypted.
    let is_lost = parts.iter().all(|part| part.is_empty())
        && streams.iter().any(|stream| stream.raw_data().len() > 16);
    (!is_lost).then(|| parts.join(&b'\n'))
}

struct Interpreter<'a, 'd> {
    fonts: &'d mut Fonts<'a>,
    drawn: &'d mut Drawn,
    pen: Pen,
    spans: Spans,
    open_forms: Vec<ObjectIdentifier>,
    /// Inside marked content that has an `ActualText`, what to read in place of the next glyph.
    replacement: Option<String>,
}

impl<'a> Interpreter<'a, '_> {
    fn run(&mut self, content: &[u8], resources: &Resources<'a>) {
        let mut saved_pens = Vec::new();
        // For each open piece of marked content, whether it began the replacement.
        let mut marks = Vec::new();
        let mut instructions = UntypedIter::new(content);
        while let Some(instruction) = instructions.next() {
            let mut operands = instruction.operands();
            let (first, second, third) = (operands.next(), operands.next(), operands.next());
            let number =
                |index| instruction.operands().nth(index).and_then(as_number).unwrap_or(0.0);
            let matrix = || Matrix(std::array::from_fn(number));
            let pen = &mut self.pen;
            match (&**instruction.operator, first) {
                (b"q", _) => saved_pens.push(pen.clone()),
                (b"Q", _) => *pen = saved_pens.pop().unwrap_or_else(|| pen.clone()),
                (b"cm", _) => pen.to_page = matrix().then(pen.to_page),

                (b"Tc", _) => pen.character_spacing = number(0),
                (b"Tw", _) => pen.word_spacing = number(0),
                (b"Tz", _) => pen.horizontal_scale = number(0) / 100.0,
                (b"TL", _) => pen.leading = number(0),
                (b"Ts", _) => pen.rise = number(0),
                (b"Tf", Some(Object::Name(name))) => {
                    pen.font = Some(self.fonts.get(&resources.fonts, name));
                    pen.font_size = number(1);
                }

                (b"BT", _) => pen.start_line_at(Matrix::IDENTITY),
                (b"Tm", _) => pen.start_line_at(matrix()),
                (b"T*", _) => pen.start_next_line(),
                (b"Td", _) => pen.start_line_by(number(0), number(1)),
                (b"TD", _) => {
                    pen.leading = -number(1);
                    pen.start_line_by(number(0), number(1));
                }

                (b"Tj", _) => self.show(first),
                (b"TJ", Some(Object::Array(items))) => self.show_kerned(items),
                (b"'", _) => {
                    pen.start_next_line();
                    self.show(first);
                }
                (b"\"", _) => {
                    (pen.word_spacing, pen.character_spacing) = (number(0), number(1));
                    pen.start_next_line();
                    self.show(third);
                }

                (b"BMC" | b"BDC", _) => marks.push(self.begin_replacement(second, resources)),
                (b"EMC", _) if marks.pop() == Some(true) => self.replacement = None,
                (b"Do", Some(Object::Name(name))) => self.include(name, resources),
                (b"BI" | b"f" | b"f*", _) => self.drawn.graphics = true,
                _ => {}
            }
        }
        if marks.contains(&true) {
            self.replacement = None;
        }
    }

    fn show(&mut self, string: Option<&Object>) {
        let (Some(Object::String(string)), Some(font)) = (string, self.pen.font.clone()) else {
            return;
        };
        let tracking = self.pen.tracking(string.as_bytes());
        font.decode(string.as_bytes(), |code, glyph| {
            let replacement = self.replacement.as_mut().map(std::mem::take);
            let text = replacement.as_deref().or(glyph.text.as_deref());
            match text {
                Some(_) => self.drawn.known_glyphs += 1,
                None => self.drawn.unknown_glyphs += 1,
            }
            if let Some(place) = self.pen.draw(code, glyph.advance, tracking) {
                self.spans.add(text.unwrap_or_default(), &place, font.style);
            }
        });
    }

    fn show_kerned(&mut self, items: &Array) {
        for item in items.iter::<Object>() {
            match as_number(&item) {
                Some(thousandths) => self.pen.kern(thousandths),
                None => self.show(Some(&item)),
            }
        }
    }

    /// Begins a replacement if the `properties` of marked content call for one, and says whether
    /// it did. What is marked as a header, a footer or a watermark is replaced by nothing.
    fn begin_replacement(&mut self, properties: Option<&Object>, resources: &Resources) -> bool {
        let text_of = |properties: &Dict| match properties.get::<object::String>("ActualText") {
            Some(text) => Some(glyph_text(&decode_string(text.as_bytes()))),
            None => (properties.get::<Name>("Type")?.as_str() == "Pagination").then(String::new),
        };
        if self.replacement.is_some() {
            return false;
        }
        self.replacement = match properties {
            Some(Object::Dict(properties)) => text_of(properties),
            Some(Object::Name(name)) => resources.properties.get(name).as_ref().and_then(text_of),
            _ => None,
        };
        self.replacement.is_some()
    }

    /// Draws a form or an image.
    fn include(&mut self, name: &Name, resources: &Resources<'a>) {
        let Some(stream) = resources.get_x_object(name) else { return };
        let (dict, id) = (stream.dict(), stream.obj_id());
        if dict.get::<Name>("Subtype").is_none_or(|subtype| subtype.as_str() != "Form") {
            self.drawn.graphics = true;
            return;
        }
        if self.open_forms.len() == DEEPEST_FORM || self.open_forms.contains(&id) {
            return;
        }
        let Ok(content) = stream.decoded_data() else {
            self.drawn.damage = true;
            return;
        };
        let outer_pen = self.pen.clone();
        self.pen.to_page =
            dict.get("Matrix").map_or(Matrix::IDENTITY, Matrix).then(self.pen.to_page);
        self.open_forms.push(id);
        self.run(&content, dict.get("Resources").map(Resources::new).as_ref().unwrap_or(resources));
        self.open_forms.pop();
        self.pen = outer_pen;
    }
}

fn as_number(object: &Object) -> Option<f32> {
    match object {
        Object::Number(number) => Some(number.as_f32()),
        _ => None,
    }
}
