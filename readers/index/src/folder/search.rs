//! Answers a query from the built-in index, also while that is being written.

use std::ops::{Bound, Range};
use std::path::{Path, PathBuf};

use lcc_io::try_unblock;
use lcc_model::DocumentUrl;
use serde::{Deserialize, Serialize};
use tantivy::query::{BooleanQuery, ConstScoreQuery, Occur, Query, RangeQuery, TermQuery};
use tantivy::schema::{IndexRecordOption, Value};
use tantivy::{Searcher, TantivyDocument, TantivyError, Term};

use super::query::{self, Clause};
use super::ranking::{BestPages, PageMatch};
use super::scoring::{Scoring, with_bonuses};
use super::{directory::META, fault, schema::Fields, snippet, terms::Language, writer};
use crate::Error;

/// How often a search begins again because the writer has deleted a file that it was about to open.
const MOST_TRIES: usize = 20;

/// What to look for.
#[derive(Debug, Clone)]
pub struct Search {
    pub query: String,
    /// Only pages whose URL begins like this.
    pub prefix: Option<DocumentUrl>,
    pub limit: usize,
    /// Leaves out the pages whose site refuses `ai-input`.
    pub for_ai_input: bool,
}

/// A page, with its best section.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Hit {
    /// Where people see the section.
    pub url: String,
    pub title: Option<String>,
    pub heading: Option<String>,
    pub snippet: String,
    /// The document's URL in the cache.
    pub page: DocumentUrl,
    pub anchor: Option<String>,
    /// False if the section has only some of the query's words.
    pub complete: bool,
    /// Where the snippet has words of the query.
    #[serde(skip)]
    pub marks: Vec<Range<usize>>,
}

/// The part of a stored record that a hit needs.
#[derive(Deserialize)]
struct Stored {
    url: String,
    page: DocumentUrl,
    anchor: Option<String>,
    title: Option<String>,
    heading: Option<String>,
    text: String,
    language: Option<String>,
}

impl Search {
    /// The best pages of the index in `folder`. Those with all of the query's words come first.
    pub async fn run(self, folder: PathBuf) -> Result<Vec<Hit>, Error> {
        let path = folder.clone();
        try_unblock(move || self.run_blocking(&path))
            .await
            .map_err(|panic| fault(&folder, panic))?
    }

    pub(super) fn run_blocking(&self, folder: &Path) -> Result<Vec<Hit>, Error> {
        let (fields, mut tries) = (Fields::new(), 0);
        let list_of_segments = || std::fs::read(folder.join(META)).ok();
        loop {
            let before = list_of_segments();
            let index = fields.open(folder)?.ok_or_else(|| Error::NoIndex(folder.into()))?;
            tries += 1;
            match writer::searcher(&index).and_then(|searcher| self.hits(&searcher, &fields)) {
                Err(_) if tries < MOST_TRIES && list_of_segments() != before => {}
                hits => return hits.map_err(|error| fault(folder, error)),
            }
        }
    }

    fn hits(&self, searcher: &Searcher, fields: &Fields) -> tantivy::Result<Vec<Hit>> {
        let clauses = query::parse(&self.query);
        if clauses.is_empty() {
            return Ok(Vec::new());
        }
        let mut pages = self.rank(searcher, fields, &clauses, Occur::Must)?;
        let complete = pages.len();
        if complete < self.limit && clauses.len() > 1 {
            let mut partial = self.rank(searcher, fields, &clauses, Occur::Should)?;
            partial.retain(|page| pages.iter().all(|known| known.group != page.group));
            pages.extend(partial.into_iter().take(self.limit - complete));
        }
        let hit = |(rank, page): (usize, &PageMatch)| {
            Ok(Stored::read(searcher, fields, page)?.into_hit(&clauses, rank < complete))
        };
        pages.iter().enumerate().map(hit).collect()
    }

    /// The best pages. `words` says whether a section needs every word. It always needs each phrase.
    fn rank(
        &self,
        searcher: &Searcher,
        fields: &Fields,
        clauses: &[Clause],
        words: Occur,
    ) -> tantivy::Result<Vec<PageMatch>> {
        let (mut scoring, mut wanted) = (Scoring::new(searcher, fields)?, Vec::new());
        for clause in clauses {
            let occur = if matches!(clause, Clause::Phrase(_)) { Occur::Must } else { words };
            wanted.push((occur, scoring.clause(clause)?));
        }
        let wanted =
            with_bonuses(Box::new(BooleanQuery::new(wanted)), scoring.neighbours(clauses)?);
        let query = BooleanQuery::new(
            [(Occur::Must, wanted)].into_iter().chain(self.filters(fields)).collect(),
        );
        searcher.search_with_statistics_provider(&query, &BestPages(self.limit), &scoring)
    }

    fn filters(&self, fields: &Fields) -> Vec<(Occur, Box<dyn Query>)> {
        let mut filters: Vec<(Occur, Box<dyn Query>)> = Vec::new();
        if let Some(prefix) = &self.prefix {
            let term = |text: &str| Term::from_field_text(fields.address, text);
            let (first, last) = (term(prefix.as_str()), term(&format!("{prefix}{}", char::MAX)));
            let range = RangeQuery::new(Bound::Included(first), Bound::Included(last));
            filters.push((Occur::Must, Box::new(ConstScoreQuery::new(Box::new(range), 0.0))));
        }
        if self.for_ai_input {
            let refusal = Term::from_field_text(fields.refuses, "ai-input");
            filters.push((
                Occur::MustNot,
                Box::new(TermQuery::new(refusal, IndexRecordOption::Basic)),
            ));
        }
        filters
    }
}

impl Stored {
    fn read(searcher: &Searcher, fields: &Fields, page: &PageMatch) -> tantivy::Result<Self> {
        let document: TantivyDocument = searcher.doc(page.section)?;
        let json = document.get_first(fields.record).and_then(|value| value.as_str());
        serde_json::from_str(json.unwrap_or_default())
            .map_err(|error| TantivyError::InternalError(format!("a record is damaged: {error}")))
    }

    fn into_hit(self, clauses: &[Clause], complete: bool) -> Hit {
        let Self { url, page, anchor, title, heading, text, language } = self;
        // A section may be only a heading.
        let shown = [Some(&text), heading.as_ref(), title.as_ref()]
            .into_iter()
            .flatten()
            .find(|it| !it.is_empty());
        let language = Language::of_tag(language.as_deref());
        let snippet = snippet::of(shown.map_or("", String::as_str), clauses, &language);
        Hit {
            url,
            title,
            heading,
            snippet: snippet.text,
            page,
            anchor,
            complete,
            marks: snippet.marks,
        }
    }
}
