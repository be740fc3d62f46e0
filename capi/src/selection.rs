//! The filters with which a reader selects documents.

use jiff::Timestamp;
use lcc_model::{DocumentUrl, MediaPattern, ProviderId, Rendition};
use serde::{Deserialize, Serialize};

/// The documents that pass all of these filters. The default selects everything.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Selection {
    /// Only this provider's documents.
    pub provider: Option<ProviderId>,
    /// Only documents whose URL begins like this.
    pub prefix: Option<String>,
    /// Only the documents with exactly this URL.
    pub url: Option<DocumentUrl>,
    /// Only documents of these media types, such as `text/*` or `text/html,application/pdf`.
    pub mime: Option<MediaPattern>,
    /// Only documents with this label of the provider's, such as `lang:en`.
    pub subtype: Option<String>,
    /// Only documents that changed in the cache after this time.
    pub changed_after: Option<Timestamp>,
    /// Whether to read the documents' bytes, or their Markdown. A cursor belongs to one of the two.
    #[serde(rename = "as", default, skip_serializing_if = "Rendition::is_bytes")]
    pub rendition: Rendition,
}
