//! How a provider is doing, in the words that the pages, the commands and the metrics share.

use std::{fmt, str::FromStr};

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::Invalid;

/// A provider's state. Those that need the operator's attention come first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Health {
    DiskFull,
    Failing,
    TimingOut,
    Stalled,
    HoldsRemovals,
    OverQuota,
    FailingUrls,
    ReleaseTimedOut,
    Paused,
    OutsideWindow,
    Silent,
    Moving,
    Fetching,
    Stopped,
    UpToDate,
}

impl Health {
    /// Each state with its name for programs and its name for people, in the order of declaration.
    const NAMES: [(Self, &str, &str); 15] = [
        (Self::DiskFull, "disk_full", "disk full"),
        (Self::Failing, "failing", "failing"),
        (Self::TimingOut, "timing_out", "timing out"),
        (Self::Stalled, "stalled", "stalled"),
        (Self::HoldsRemovals, "holds_removals", "holds removals"),
        (Self::OverQuota, "over_quota", "over quota"),
        (Self::FailingUrls, "failing_urls", "failing URLs"),
        (Self::ReleaseTimedOut, "release_timed_out", "release timed out"),
        (Self::Paused, "paused", "paused"),
        (Self::OutsideWindow, "outside_window", "outside its window"),
        (Self::Silent, "silent", "not heard from"),
        (Self::Moving, "moving", "moving"),
        (Self::Fetching, "fetching", "fetching"),
        (Self::Stopped, "stopped", "no longer tracked"),
        (Self::UpToDate, "up_to_date", "up to date"),
    ];

    pub fn all() -> impl Iterator<Item = Self> {
        Self::NAMES.into_iter().map(|(state, ..)| state)
    }

    /// Its name in JSON, in queries and in the metrics. `Display` gives the one for people.
    pub fn as_str(self) -> &'static str {
        Self::NAMES[self as usize].1
    }

    pub fn needs_attention(self) -> bool {
        self <= Self::Silent
    }

    /// True if something is wrong, and not only waiting as it was told to.
    pub fn is_fault(self) -> bool {
        self <= Self::ReleaseTimedOut
    }
}

impl fmt::Display for Health {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(Self::NAMES[*self as usize].2)
    }
}

/// The states that a list of providers is narrowed to.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum HealthFilter {
    Attention,
    Only(Health),
}

impl HealthFilter {
    pub fn admits(self, state: Health) -> bool {
        match self {
            Self::Attention => state.needs_attention(),
            Self::Only(wanted) => state == wanted,
        }
    }
}

impl FromStr for HealthFilter {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let name = text.trim().replace('-', "_");
        let is_named = |it: &Health| it.as_str() == name || it.to_string() == name;
        let state = Health::all().find(is_named).map(Self::Only);
        state.or((name == "attention").then_some(Self::Attention)).ok_or_else(|| {
            let names = Vec::from_iter(Health::all().map(Health::as_str)).join(", ");
            Invalid::new(text, format_args!("`attention`, or one of {names}"))
        })
    }
}

impl fmt::Display for HealthFilter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(if let Self::Only(state) = self { state.as_str() } else { "attention" })
    }
}

crate::serde_as_text!(HealthFilter);

/// A provider's state, and what has led to it.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct Diagnosis {
    pub state: Health,
    pub cause: Option<String>,
    /// When fetching is to go on, if it waits for a time.
    pub resumes_at: Option<Timestamp>,
}

impl Diagnosis {
    pub fn plain(state: Health) -> Self {
        Self { state, cause: None, resumes_at: None }
    }

    pub fn because(state: Health, cause: impl fmt::Display) -> Self {
        Self { cause: Some(cause.to_string()), ..Self::plain(state) }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_state_has_one_name_in_json_and_in_a_query() {
        for state in Health::all() {
            assert_eq!(serde_json::to_value(state).unwrap(), state.as_str());
            for name in [state.as_str(), &state.to_string()] {
                assert_eq!(name.parse(), Ok(HealthFilter::Only(state)));
            }
        }
    }
}
