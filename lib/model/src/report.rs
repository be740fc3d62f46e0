//! What the cache tells a provider.

use std::{net::IpAddr, str::FromStr};

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{Entry, Invalid, MediaPattern, Prefix, Refusal, WebUrl};

/// What the cache tells a provider when it connects: the content of `init_accepted`.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct ProviderStatus {
    /// The number of the provider's connections so far, this one included.
    pub seq: u64,
    /// The address from which the previous connection came.
    #[schema(value_type = Option<String>)]
    pub last_ip: Option<IpAddr>,
    /// The media types that the cache accepts.
    pub accepted: Vec<MediaPattern>,
    /// The prefixes under which the provider may notify. XML has them only if they are asked for.
    #[serde(default)]
    pub prefixes: Vec<Prefix>,
    pub files: Usage,
    /// The number of its documents under the prefix `within`, if the request named one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub files_within: Option<u64>,
    /// Whether the URL `sample` is stored or queued, if the request named one.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub has_sample: Option<bool>,
    pub space: Usage,
    /// Unsolicited full sets that the provider may still send today.
    pub full_sets_allowed: u32,
    pub full_set_wanted: Option<FullSetReason>,
    /// URLs that are acknowledged but not yet finished.
    pub processing: u64,
    /// Those of them that the site has said to be gone or moved, and that the cache keeps so far.
    #[serde(default)]
    pub held: u64,
    /// Why its URLs, or those of one of its sites, are not being fetched, if that is so.
    pub paused: Option<String>,
    /// The number of the provider's failures so far. A client that sends it back when it next
    /// connects misses none.
    pub last_error: u64,
    /// Failures since the last connection. `errors` may list fewer.
    pub error_count: u64,
    pub errors: Vec<UrlError>,
    /// Some of the URLs that have failed and will be tried again. XML has them only if they are
    /// asked for.
    #[serde(default)]
    pub retrying: Vec<UrlError>,
}

/// What a provider asks to be told when it connects, beyond what every status has.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct StatusRequest {
    /// The `last_error` of the latest status that the client read. Later errors are listed again.
    pub last_error: Option<u64>,
    /// True for [`ProviderStatus::prefixes`].
    pub prefixes: bool,
    /// True for [`ProviderStatus::retrying`].
    pub retrying: bool,
    /// The prefix for [`ProviderStatus::files_within`].
    pub within: Option<Prefix>,
    /// The URL for [`ProviderStatus::has_sample`].
    pub sample: Option<WebUrl>,
}

/// The state of one quota.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct Usage {
    pub used: u64,
    pub free: u64,
}

impl Usage {
    /// The `free` of a provider without a quota, for which the protocol has no word. It is the
    /// largest integer that JSON keeps exact.
    pub const UNLIMITED: u64 = (1 << 53) - 1;

    pub fn new(used: u64, limit: Option<u64>) -> Self {
        Self { used, free: limit.map_or(Self::UNLIMITED, |limit| limit.saturating_sub(used)) }
    }
}

/// A URL that was rejected or could not be fetched.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct UrlError {
    /// The conceptual URL, made absolute.
    pub url: String,
    #[serde(flatten)]
    pub refusal: Refusal,
    #[serde(flatten)]
    pub entry: Entry,
}

/// Why the cache wants a full set, from the least to the most pressing.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum FullSetReason {
    /// Some documents have not been confirmed for a long time, and will expire.
    OldFiles,
    /// Some documents have expired, and were removed.
    ExpiredFiles,
    /// The cache has lost data.
    CacheCrash,
}

impl FullSetReason {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::OldFiles => "old files",
            Self::ExpiredFiles => "expired files",
            Self::CacheCrash => "cache crash",
        }
    }
}

impl FromStr for FullSetReason {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        ([Self::OldFiles, Self::ExpiredFiles, Self::CacheCrash].into_iter())
            .find(|reason| reason.as_str() == text)
            .ok_or_else(|| Invalid::new(text, "a reason to want a full set"))
    }
}

impl std::fmt::Display for FullSetReason {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.pad(self.as_str())
    }
}

crate::serde_as_text!(FullSetReason);
