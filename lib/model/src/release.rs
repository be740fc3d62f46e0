//! Releases, and the requests and answers about them, in the shape of the JSON API.

use std::{fmt, str::FromStr, time::Duration};

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{DocumentUrl, Invalid, MediaType, Prefix, Sha256, units};

/// Names a release for good, as in `7-3fa2c1d9`. The number alone would not: a cache that was
/// restored from a backup gives it out again.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct ReleaseId {
    pub number: u64,
    /// A random number, which tells apart two releases with one `number`.
    pub tag: u32,
}

impl FromStr for ReleaseId {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let read = || {
            let (number, tag) = text.split_once('-')?;
            Some(Self { number: number.parse().ok()?, tag: u32::from_str_radix(tag, 16).ok()? })
        };
        let id = read().filter(|id| id.to_string() == text);
        id.ok_or_else(|| Invalid::new(text, "a release's id, such as 7-3fa2c1d9"))
    }
}

impl fmt::Display for ReleaseId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{:08x}", self.number, self.tag)
    }
}

/// The percentage of the known mirrors that must stage a release before any installs it.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(try_from = "u32")]
pub struct Quorum(u32);

impl Quorum {
    pub const NONE: Self = Self(0);
    pub const ALL: Self = Self(100);

    pub fn percent(self) -> u32 {
        self.0
    }

    /// How many of so many mirrors that is.
    pub fn of(self, mirrors: usize) -> usize {
        (mirrors * self.0 as usize).div_ceil(100)
    }
}

impl TryFrom<u32> for Quorum {
    type Error = Invalid;

    fn try_from(percent: u32) -> Result<Self, Invalid> {
        percent.to_string().parse()
    }
}

impl FromStr for Quorum {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        match text.trim().trim_end_matches('%').trim_end().parse() {
            Ok(percent @ 0..=100) => Ok(Self(percent)),
            _ => Err(Invalid::new(text, "a whole percentage from 0 to 100")),
        }
    }
}

impl fmt::Display for Quorum {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}%", self.0)
    }
}

/// How long a quorum may take.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Timeout(pub Duration);

impl FromStr for Timeout {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        match units::parse_duration(text)? {
            Duration::ZERO => Err(Invalid::new(text, "a duration above zero")),
            duration => Ok(Self(duration)),
        }
    }
}

impl fmt::Display for Timeout {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&units::duration(self.0))
    }
}

/// Where a release is in its rollout.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum ReleaseState {
    /// The mirrors are told to stage the release, which is to download it without serving it.
    Staging,
    /// The mirrors are told to install the release.
    Installed,
    /// A later release has been installed.
    Replaced,
    RolledBack,
    /// The quorum did not stage the release by its deadline.
    TimedOut,
    /// Staging was ended by a command, or because another release began to stage.
    Cancelled,
}

impl ReleaseState {
    /// Every state with its name, in the order of their declaration.
    const ALL: [(Self, &str); 6] = [
        (Self::Staging, "staging"),
        (Self::Installed, "installed"),
        (Self::Replaced, "replaced"),
        (Self::RolledBack, "rolled back"),
        (Self::TimedOut, "timed out"),
        (Self::Cancelled, "cancelled"),
    ];

    pub fn as_str(self) -> &'static str {
        Self::ALL[self as usize].1
    }

    pub fn from_stored(text: &str) -> Option<Self> {
        Self::ALL.into_iter().find(|(_, name)| *name == text).map(|(state, _)| state)
    }
}

/// An unchanging snapshot of one provider's documents, and how its latest rollout went.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct Release {
    pub id: ReleaseId,
    pub number: u64,
    pub made_at: Timestamp,
    pub documents: u64,
    pub bytes: u64,
    /// The provider's URLs that were still in the queue, whose changes the release therefore lacks.
    pub waiting: u64,
    pub state: ReleaseState,
    pub quorum: Quorum,
    /// The time by which the quorum must have staged the release.
    pub deadline: Timestamp,
    pub installed_at: Option<Timestamp>,
    /// True if the provider's latest rollout was of this release, and lacked its quorum. One that was
    /// installed before then keeps the `state` that it had.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub has_timed_out: bool,
}

/// Asks for a release: now, `at` a time, or each time that the provider's queue has drained.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct ReleaseRequest {
    pub quorum: Option<Quorum>,
    pub timeout: Option<Timeout>,
    pub at: Option<Timestamp>,
    pub on_drain: bool,
    /// Make it now even if it has no documents, and would empty the mirrors.
    #[serde(skip_serializing_if = "std::ops::Not::not")]
    pub force: bool,
}

/// Asks the mirrors to go back to an earlier release.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct RollbackRequest {
    /// The number of the release to go back to. By default, the one that the installed one
    /// replaced.
    pub to: Option<u64>,
    pub quorum: Option<Quorum>,
    pub timeout: Option<Timeout>,
}

/// A release that is yet to be made.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct Order {
    /// When to make the release. Without a time, one is made whenever the queue has drained.
    pub at: Option<Timestamp>,
    pub quorum: Quorum,
    pub timeout: Timeout,
}

/// The answer to a [`ReleaseRequest`].
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize)]
#[serde(untagged)]
pub enum Ordered {
    Made(Release),
    Later(Order),
}

/// What a provider's mirrors are told.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct Plan {
    /// The URL to which the paths of a mirror's files are relative.
    pub prefix: Prefix,
    pub installed: Option<ReleaseId>,
    pub staging: Option<ReleaseId>,
}

impl Plan {
    /// The releases that the plan names, the installed one first.
    pub fn releases(&self) -> impl Iterator<Item = ReleaseId> + use<> {
        self.installed.into_iter().chain(self.staging)
    }

    pub fn names(&self, id: ReleaseId) -> bool {
        self.releases().any(|named| named == id)
    }
}

/// A document of a release.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct ReleaseFile {
    pub url: DocumentUrl,
    pub mime: MediaType,
    /// The content. Null says that an earlier release's document is gone.
    pub body: Option<ReleaseBody>,
}

/// The content of a release's document.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct ReleaseBody {
    pub sha256: Sha256,
    pub size: u64,
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub charset: Option<String>,
    /// When the content changed, in whole seconds.
    pub changed_at: Timestamp,
}

/// One page of a release's files, or of those that differ from an earlier release's.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct FilePage {
    pub files: Vec<ReleaseFile>,
    /// The value of `after` for the next page. Null at the end.
    pub next: Option<u64>,
    /// The number of documents in the whole release.
    pub documents: u64,
}

crate::serde_as_text!(ReleaseId, Timeout);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_id_has_one_spelling() {
        assert_eq!("7-000000ff".parse(), Ok(ReleaseId { number: 7, tag: 255 }));
        for text in ["7", "7-ff", "+7-000000ff", "07-000000ff", "7-000000FF", "../7-000000ff"] {
            assert!(text.parse::<ReleaseId>().is_err(), "{text}");
        }
    }

    #[test]
    fn a_quorum_is_a_percentage() {
        assert_eq!(" 66 %".parse(), Ok(Quorum(66)));
        for text in ["101", "-1", "0.66", ""] {
            assert!(text.parse::<Quorum>().is_err(), "{text}");
        }
    }

    #[test]
    fn every_state_reads_back() {
        for (state, _) in ReleaseState::ALL {
            assert_eq!(ReleaseState::from_stored(state.as_str()), Some(state));
        }
    }
}
