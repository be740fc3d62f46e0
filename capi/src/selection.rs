use jiff::Timestamp;
use lcc_model::{DocumentUrl, MediaPattern, ProviderId};
use serde::{Deserialize, Serialize};

/// The documents that pass all of these filters. The default selects everything.
#[derive(Debug, Clone, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Selection {
    pub provider: Option<ProviderId>,
    /// The start of the URL.
    pub prefix: Option<String>,
    pub url: Option<DocumentUrl>,
    pub mime: Option<MediaPattern>,
    pub subtype: Option<String>,
    pub changed_after: Option<Timestamp>,
}
