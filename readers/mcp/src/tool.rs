//! What the tools have in common: their shape, their errors, and giving a long text in parts.

use jiff::Timestamp;
use lcc_index::sections;
use lcc_model::{Invalid, time};
use rmcp::schemars::JsonSchema;
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::Source;

/// The most bytes of a page or a diff in one answer, which is about 6,000 tokens of English.
const PART_BYTES: usize = 24_000;

/// A tool, as the arguments of one call. The comments on its fields are what the assistant reads.
pub trait Tool: DeserializeOwned + JsonSchema + 'static {
    const NAME: &str;
    const DESCRIPTION: &str;

    fn call(self, source: &Source) -> impl Future<Output = Result<Output, Failure>> + Send;
}

pub enum Output {
    Text(String),
    Json(Value),
}

/// Why a call has failed, in words from which an assistant can tell what to try next.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct Failure(pub String);

impl From<lcc_capi::Error> for Failure {
    fn from(error: lcc_capi::Error) -> Self {
        match error {
            lcc_capi::Error::Refused { detail, .. } => Self(detail),
            error => Self(error.to_string()),
        }
    }
}

impl From<Invalid> for Failure {
    fn from(invalid: Invalid) -> Self {
        Self(invalid.to_string())
    }
}

/// An optional argument, trimmed. Models often send an empty text for one that they do not need.
pub fn given(argument: &Option<String>) -> Option<&str> {
    argument.as_deref().map(str::trim).filter(|text| !text.is_empty())
}

pub fn given_time(argument: &Option<String>) -> Result<Option<Timestamp>, Invalid> {
    given(argument).map(|text| time::parse_typed(text, Timestamp::now())).transpose()
}

/// One part of a text.
pub struct Part<'a> {
    pub text: &'a str,
    /// Counted from 1.
    pub number: usize,
    pub count: usize,
}

impl<'a> Part<'a> {
    /// The part with this number, or else the first.
    pub fn of(whole: &'a str, number: Option<u32>) -> Result<Self, Failure> {
        let (parts, number) =
            (sections::parts(whole, PART_BYTES), number.unwrap_or(1).max(1) as usize);
        let count = parts.len();
        let missing = || Failure(format!("there is no part {number}; the last one is {count}"));
        Ok(Self { text: parts.get(number - 1).ok_or_else(missing)?, number, count })
    }

    /// The line that says which part this is. It is empty if the text has only one.
    pub fn label(&self) -> String {
        match (self.number, self.count) {
            (_, 1) => String::new(),
            (number, count) if number == count => format!("Part: {number} of {count}\n"),
            (number, count) => {
                format!(
                    "Part: {number} of {count}. For more, call again with part={}.\n",
                    number + 1
                )
            }
        }
    }
}
