use jiff::Timestamp;
use lcc_model::{DocumentUrl, MediaPattern, ProviderId};
use serde::{Deserialize, Serialize};

/// The documents that pass all of these filters. The default selects everything.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Selection {
    pub provider: Option<ProviderId>,
    /// The start of the URL.
    pub prefix: Option<String>,
    pub url: Option<DocumentUrl>,
    /// Such as `text/html`, or `text/*`.
    pub mime: Option<MediaPattern>,
    /// The provider's own label, such as `lang:en`.
    pub subtype: Option<String>,
    pub changed_after: Option<Timestamp>,
}
