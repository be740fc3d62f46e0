//! The flags with which a content user selects documents.

use clap::Args;
use jiff::Timestamp;
use lcc_capi::{Selection, internal::DocumentName};
use lcc_model::{DocumentUrl, Invalid, MediaPattern, ProviderId, Rendition, time};

#[derive(Args)]
#[command(next_help_heading = "Filters")]
pub struct Filters {
    /// `markdown` gives each document's text, and only the changes to that
    #[arg(long = "as", value_name = "markdown|bytes", default_value_t)]
    rendition: Rendition,

    #[command(flatten)]
    documents: DocumentFilters,
}

// The filters without the choice of feed, for a command that reads only one.
#[derive(Args)]
#[command(next_help_heading = "Filters")]
pub struct DocumentFilters {
    /// Only this provider's documents
    #[arg(long, value_name = "ID")]
    provider: Option<ProviderId>,

    /// Only documents whose URL begins like this
    #[arg(long, value_name = "URL")]
    prefix: Option<String>,

    /// Only the documents with this URL
    #[arg(long)]
    url: Option<DocumentUrl>,

    /// Only documents of these media types, such as text/* or text/html,application/pdf
    #[arg(long, value_name = "TYPE")]
    mime: Vec<MediaPattern>,

    /// Only documents with this subtype, such as lang:en
    #[arg(long)]
    subtype: Option<String>,

    /// Only what changed after 2026-12-01, 2026-12-01T08:00+01:00 or 7d ago; UTC without a zone
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    changed_after: Option<Timestamp>,
}

impl From<Filters> for Selection {
    fn from(Filters { rendition, documents }: Filters) -> Self {
        let mut selection = Self::from(documents);
        selection.rendition = rendition;
        selection
    }
}

impl From<DocumentFilters> for Selection {
    fn from(filters: DocumentFilters) -> Self {
        let DocumentFilters { provider, prefix, url, mime, subtype, changed_after } = filters;
        let mut selection = Self::default();
        (selection.provider, selection.prefix, selection.url) = (provider, prefix, url);
        (selection.mime, selection.subtype) = (MediaPattern::any_of(&mime), subtype);
        selection.changed_after = changed_after;
        selection
    }
}

/// The flags that choose among the documents of one URL.
#[derive(Args)]
pub struct Choice {
    /// Only this provider's document [default: that of the provider with the longest prefix]
    #[arg(long, value_name = "ID")]
    pub provider: Option<ProviderId>,
    /// Only a document of these media types [default: the HTML]
    #[arg(long, value_name = "TYPE")]
    mime: Vec<MediaPattern>,
}

impl Choice {
    pub fn of(&self, url: DocumentUrl) -> DocumentName {
        DocumentName { url, provider: self.provider, mime: self.mime() }
    }

    pub fn mime(&self) -> Option<MediaPattern> {
        MediaPattern::any_of(&self.mime)
    }
}

/// Parses a time as a person types it: a date, or a duration before now.
pub fn parse_time(text: &str) -> Result<Timestamp, Invalid> {
    time::parse_typed(text, Timestamp::now())
}

/// Trims a cursor that may have been read from a file. An empty one, as before a script's first
/// run, gives `None`, which is the start.
pub fn cursor(text: Option<&str>) -> Option<&str> {
    let is_padding = |character: char| character.is_whitespace() || character == '\u{feff}';
    Some(text?.trim_matches(is_padding)).filter(|cursor| !cursor.is_empty())
}
