//! Reading a selection from a request. Every form of output takes the same filters.

use jiff::Timestamp;
use lcc_auth::Reader;
use lcc_catalog::{Cursors, Selection};
use lcc_model::{DocumentUrl, Invalid, MediaPattern, ProviderId, Rendition, time};
use lcc_net::{Params, Problem};

lcc_net::query! {
    /// The filters of every route that selects documents. To add one, declare it here and pass it
    /// on in [`Filters::select`].
    pub struct Filters(reader: &Reader) {
        provider: Option<ProviderId> => check_provider(reader, provider),
        /// The start of the documents' URLs.
        prefix: Option<String> = prefix,
        url: Option<DocumentUrl>,
        #[param(inline)]
        mime: Option<MediaPattern> [joined],
        /// Of the form `type:stuff`.
        subtype: Option<String> = subtype,
        /// A time, such as `2026-01-31T12:00:00Z`.
        #[param(value_type = Option<String>)]
        changed_after: Option<Timestamp> = typed_time,
        /// The cursor of an earlier answer. Without it, from the start.
        #[param(value_type = Option<String>)]
        since: Option<Cursors>,
    }

    /// The choice of feed, on the routes that have both.
    pub struct RenditionQuery {
        /// With `markdown`, each document's text, and only the changes to that
        #[param(inline)]
        rendition as "as": Option<Rendition>,
    }

    /// The limit of a route that streams.
    pub struct Limit {
        /// Without it, everything
        #[param(format = "uint64", minimum = 1)]
        limit: Option<usize> = positive_number,
    }

    /// The limit of a route that gives pages.
    pub struct PageLimit {
        /// 1,000 by default; 10,000 at most
        #[param(format = "uint64", minimum = 1)]
        limit: Option<usize> = positive_number,
    }
}

impl PageLimit {
    /// The size of the page. A limit above the largest size gives a page of that size.
    pub fn page_size(&self) -> usize {
        self.limit.unwrap_or(1000).min(10_000)
    }
}

/// Takes the [`Filters`] and the [`RenditionQuery`]. Returns the selection, narrowed to what the
/// reader may see, and the cursor.
pub fn take(params: &mut Params, reader: &Reader) -> Result<(Selection, Cursors), Problem> {
    let filters = Filters::take(params, reader)?;
    filters.select(RenditionQuery::take(params)?.rendition.unwrap_or_default(), reader)
}

/// The same, for a route that has no Markdown.
pub fn take_bytes(params: &mut Params, reader: &Reader) -> Result<(Selection, Cursors), Problem> {
    Filters::take(params, reader)?.select(Rendition::Bytes, reader)
}

impl Filters {
    fn select(
        self,
        rendition: Rendition,
        reader: &Reader,
    ) -> Result<(Selection, Cursors), Problem> {
        let Self { provider, prefix, url, mime, subtype, changed_after, since } = self;
        let (providers, since) = (providers(reader, provider), since.unwrap_or_default());
        since.require(rendition).map_err(Problem::bad_request)?;
        let all = Selection { rendition, providers, ..Selection::default() };
        Ok((Selection { prefix, url, mime, subtype, changed_after, ..all }, since))
    }
}

/// Refuses a request that names a provider which its reader may not read.
pub fn check_provider(reader: &Reader, named: Option<ProviderId>) -> Result<(), Problem> {
    named.map_or(Ok(()), |provider| reader.may_read(provider))
}

/// The provider that a request names and [`check_provider`] has passed, or else all that the reader
/// may read.
pub fn providers(reader: &Reader, named: Option<ProviderId>) -> Option<Vec<ProviderId>> {
    named.map(|provider| vec![provider]).or_else(|| reader.providers().map(Vec::from))
}

/// Parses a time as a person types it: a date, or a duration before now.
pub fn typed_time(text: &str) -> Result<Timestamp, Invalid> {
    time::parse_typed(text, Timestamp::now())
}

fn positive_number(text: &str) -> Result<usize, Invalid> {
    let number = text.parse().ok().filter(|number| *number > 0);
    number.ok_or_else(|| Invalid::new(text, "a whole number from 1 up"))
}

/// Parses a prefix, and writes it as the stored URLs are, so that `HTTP://Example.org/é` matches.
fn prefix(text: &str) -> Result<String, Invalid> {
    text.parse().map(|url: DocumentUrl| url.to_string())
}

fn subtype(text: &str) -> Result<String, Invalid> {
    let fits = text.contains(':') && !text.contains(char::is_control);
    if fits {
        Ok(text.to_owned())
    } else {
        Err(Invalid::new(text, "a subtype, which has the form type:stuff"))
    }
}
