//! Formulas in MathML.

use super::{Renderer, Written};
use crate::html::Node;
use crate::write::Style;

impl Renderer<'_> {
    /// Writes a formula's TeX if the page gives it, and otherwise the formula in one line.
    pub(super) fn math(&mut self, math: Node) -> Written {
        let is_tex = |node: &Node| node.attribute("encoding") == Some("application/x-tex");
        let annotation =
            || math.children().flat_map(Node::children).find(is_tex).map(Node::all_text);
        match math.attribute("alttext").map(str::to_owned).or_else(annotation) {
            Some(tex) => self.inline.push(&tex, &Style { is_code: true, ..self.style.clone() }),
            None => self.term(math)?,
        }
        Ok(())
    }

    fn term(&mut self, term: Node) -> Written {
        let signs: &[&str] = match term.name() {
            _ if self.content.is_dropped(term) => return Ok(()),
            "" => return self.node(term),
            "mfrac" => &["", "/"],
            "msup" => &["", "^"],
            "msub" => &["", "_"],
            "msubsup" => &["", "_", "^"],
            "msqrt" => return self.terms(term, "√(", ")"),
            _ => return self.terms(term, "", ""),
        };
        for (index, part) in term.children().filter(|it| it.is_element()).enumerate() {
            self.inline.push(signs.get(index).unwrap_or(&" "), &self.style);
            let is_compound = part.children().any(Node::is_element);
            self.inline.push(if is_compound { "(" } else { "" }, &self.style);
            self.term(part)?;
            self.inline.push(if is_compound { ")" } else { "" }, &self.style);
        }
        Ok(())
    }

    fn terms(&mut self, row: Node, before: &str, after: &str) -> Written {
        self.inline.push(before, &self.style);
        row.children().try_for_each(|term| self.term(term))?;
        self.inline.push(after, &self.style);
        Ok(())
    }
}
