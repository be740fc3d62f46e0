//! The CSS selectors with which an operator or a provider corrects the extraction of a site.

mod matching;
mod parse;
mod syntax;

use crate::html::Tree;

/// The most bytes in one list of selectors.
const LONGEST: usize = 1000;

#[derive(Debug, Clone, Default)]
pub struct Selectors {
    pub(crate) select: Option<SelectorList>,
    pub(crate) ignore: Option<SelectorList>,
}

/// A selector that cannot be read.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{selector:?} is not a CSS selector: {reason}")]
pub struct BadSelector {
    pub selector: String,
    pub reason: String,
}

impl Selectors {
    /// `select` names the main content, and `ignore` what to leave out of it. Each may be a list.
    pub fn parse(select: Option<&str>, ignore: Option<&str>) -> Result<Self, BadSelector> {
        Ok(Self {
            select: select.map(SelectorList::parse).transpose()?,
            ignore: ignore.map(SelectorList::parse).transpose()?,
        })
    }
}

/// Selectors with commas between them.
#[derive(Debug, Clone)]
pub(crate) struct SelectorList {
    pub text: String,
    selectors: Vec<syntax::Selector>,
}

impl SelectorList {
    fn parse(text: &str) -> Result<Self, BadSelector> {
        if text.len() > LONGEST {
            let selector = format!("{}…", &text[..text.floor_char_boundary(40)]);
            return Err(BadSelector {
                selector,
                reason: format!("it is longer than {LONGEST} bytes"),
            });
        }
        match parse::list(text) {
            Ok(selectors) => Ok(Self { text: text.to_owned(), selectors }),
            Err(reason) => Err(BadSelector { selector: text.to_owned(), reason }),
        }
    }

    /// For each node of `tree`, whether one of the selectors matches it.
    pub fn matches(&self, tree: &Tree) -> Vec<bool> {
        matching::any(tree, &self.selectors)
    }
}
