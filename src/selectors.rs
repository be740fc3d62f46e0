//! The flags `--select` and `--ignore`, with which the extraction of a page is corrected.

use lcc_markdown::{BadSelector, Selectors};

/// The value of such a flag. `Selector(None)` is no selector.
#[derive(Clone)]
pub struct Selector(pub Option<String>);

impl std::str::FromStr for Selector {
    type Err = BadSelector;

    fn from_str(text: &str) -> Result<Self, BadSelector> {
        let selector = Some(text.trim()).filter(|text| !matches!(*text, "" | "none"));
        Selectors::parse(selector, None).map(|_| Self(selector.map(String::from)))
    }
}

/// All the values of one flag, as one list of selectors.
pub fn joined(values: &[Selector]) -> Option<String> {
    let all: Vec<_> = values.iter().filter_map(|Selector(text)| text.as_deref()).collect();
    (!all.is_empty()).then(|| all.join(", "))
}
