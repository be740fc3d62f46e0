//! The CSS selectors with which an operator or a provider corrects the extraction of a site.

#[derive(Debug, Clone, Default)]
pub struct Selectors {}

/// A selector that cannot be read.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{selector:?} is not a CSS selector: {reason}")]
pub struct BadSelector {
    pub selector: String,
    pub reason: String,
}

impl Selectors {
    /// `select` names the main content, and `ignore` what to leave out of it. Each may be a list.
    pub fn parse(_select: Option<&str>, _ignore: Option<&str>) -> Result<Self, BadSelector> {
        Ok(Self {})
    }
}
