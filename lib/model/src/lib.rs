//! The vocabulary that every part of the cache shares. Nothing here opens a file or a socket, or
//! reads the clock.
//!
//! Text from outside arrives as an [`Entry`]. A [`Checker`] turns it into a [`Notice`], whose
//! fields are types that hold only checked values.
//!
//! - `notice`, `checker`, `report` and `code`: what a provider says, and is told.
//! - `scope`, `terms`, `window` and `validators`: what may be fetched, when and how.
//! - `health` and `failed_url`: how a provider and its URLs are doing.
//! - `response`: what a site said about a page.
//! - `content_usage`, `usage_rules`, [`robots_tag`] and [`path_pattern`]: what it allows to be done
//!   with one.
//! - `page_key` and `not_found`: how the tracker knows a page, and a missing one.
//! - `history`, `versions` and `diff`: which versions of a document are kept, and how they differ.
//! - `change`, `rendition`, `subscription`, [`patch`] and [`purge`]: what a content user is told.
//! - `release`, `release_overview` and `mirror`: releases, and the mirrors that install them.
//! - `id`, `web_url`, `media_type`, `text_format`, `digest` and `secret`: checked values.
//! - [`text`], [`time`], [`units`] and `site_address`: reading values as people write them.
//! - `schemas`: the checked values in the OpenAPI document.

mod change;
mod checker;
mod code;
mod content_usage;
mod diff;
mod digest;
mod failed_url;
mod health;
mod history;
mod id;
mod media_type;
mod mirror;
mod not_found;
mod notice;
mod page_key;
pub mod patch;
pub mod path_pattern;
mod prefix_index;
pub mod purge;
mod release;
mod release_overview;
mod rendition;
mod report;
mod response;
pub mod robots_tag;
mod schemas;
mod scope;
mod secret;
mod site_address;
mod subscription;
mod terms;
pub mod text;
mod text_format;
pub mod time;
pub mod units;
mod usage_rules;
mod validators;
mod versions;
mod web_url;
mod window;

pub use change::{
    Change, ChangePage, Document, DocumentPage, Machine, QueueStatus, Removal, Status, Text,
};
pub use checker::{Checker, Rejection};
pub use code::{Code, Refusal};
pub use content_usage::ContentUsage;
pub use diff::{Diff, DiffSide, Hunk, LineDiff};
pub use digest::{Digests, Hasher, Md5, Sha256};
pub use failed_url::{FailedUrl, Sequel};
pub use health::{Diagnosis, Health, HealthFilter};
pub use history::{KeepRemoved, VersionLimit};
pub use id::ProviderId;
pub use media_type::{ContentType, MediaPattern, MediaType};
pub use mirror::{
    KnownMirror, Mirror, MirrorFailure, MirrorName, MirrorReport, MirrorState, Sender, SentReport,
    TimedOutRollout,
};
pub use not_found::{NotFound, NotFoundPage};
pub use notice::{Action, Entry, Fingerprint, Notice, Reach, SetKind, UnknownNames, Update};
pub use page_key::PageKey;
pub use patch::Patch;
pub use prefix_index::PrefixIndex;
pub use release::{
    FilePage, Order, Ordered, Plan, Quorum, Release, ReleaseBody, ReleaseFile, ReleaseId,
    ReleaseRequest, ReleaseState, RollbackRequest, Timeout,
};
pub use release_overview::Releases;
pub use rendition::Rendition;
pub use report::{FullSetReason, ProviderStatus, StatusRequest, UrlError, Usage};
pub use response::{Headers, ResponseHead};
pub use scope::{Prefix, Scope};
pub use secret::Secret;
pub use site_address::SiteAddress;
pub use subscription::{
    Channel, Interval, Subscribed, SubscriptionId, SubscriptionList, SubscriptionRequest,
    SubscriptionState, SubscriptionStatus, Watched,
};
pub use terms::{OwnLimits, RobotsPolicy, Terms};
pub use text_format::TextFormat;
pub use usage_rules::UsageRules;
pub use validators::Validators;
pub use versions::{ListedVersion, VersionPage};
pub use web_url::{DocumentUrl, Origin, WebUrl};
pub use window::Window;

/// A value that could not be read, with the reason in words for whoever wrote it.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct Invalid(String);

impl Invalid {
    /// Says that `value` is not `expected`, as in `"x" is not a size such as 10MiB`.
    pub fn new(value: &str, expected: impl std::fmt::Display) -> Self {
        Self(format!("{:?} is not {expected}", text::excerpt(value, 200)))
    }
}

/// Gives serde the type's `Display` and `FromStr` forms.
#[macro_export]
macro_rules! serde_as_text {
    ($($type:ty),+) => {$(
        impl serde::Serialize for $type {
            fn serialize<S: serde::Serializer>(&self, to: S) -> Result<S::Ok, S::Error> {
                to.collect_str(self)
            }
        }

        impl<'de> serde::Deserialize<'de> for $type {
            fn deserialize<D: serde::Deserializer<'de>>(from: D) -> Result<Self, D::Error> {
                let text = <String as serde::Deserialize>::deserialize(from)?;
                text.parse().map_err(serde::de::Error::custom)
            }
        }
    )+};
}

/// Declares a string that was checked when it was made.
macro_rules! checked_text {
    ($(#[$doc:meta])* $name:ident) => {
        $(#[$doc])*
        #[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(String);

        impl $name {
            /// Takes back text that came from [`Self::as_str`], without checking it again.
            pub fn from_stored(text: String) -> Self {
                Self(text)
            }

            pub fn as_str(&self) -> &str {
                &self.0
            }
        }

        impl AsRef<str> for $name {
            fn as_ref(&self) -> &str {
                &self.0
            }
        }

        impl std::fmt::Display for $name {
            fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
                f.pad(&self.0)
            }
        }
    };
}
pub(crate) use checked_text;
