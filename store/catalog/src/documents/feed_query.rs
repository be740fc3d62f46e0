//! Turning a selection and a cursor into a query on `feed f`, `heads h` and `urls u`. For Markdown,
//! `text_feed` takes the place of `feed`.

use jiff::Timestamp;
use lcc_model::Rendition;
use lcc_sql::{Db, MAX_KEY, Param};

use crate::documents::live::is_live;
use crate::{Cursor, Result, Selection};

/// The most rows that one page looks at. Past that it ends early, with `more` set.
pub const SCAN: u64 = 20_000;

/// The table whose index a query walks.
#[derive(Default, Clone, Copy, PartialEq, Eq)]
enum Start {
    #[default]
    Feed,
    Urls,
    Heads,
}

/// The conditions of a statement. The first picks the index; the others are written as
/// expressions, such as `provider + 0`, so that the planner cannot pick a worse one.
#[derive(Default)]
pub struct FeedQuery {
    rendition: Rendition,
    pub conditions: String,
    params: Vec<Box<dyn Param>>,
    /// The number of positions that lie ahead of the reader.
    pub unread: u64,
    start: Start,
    /// True if the index leaves some filter to be checked row by row.
    pub filters_row_by_row: bool,
    /// How many of the filters the index takes care of.
    filters_indexed: usize,
    /// Documents that changed after this position also match if they once had another subtype.
    relabelled_after: Option<u64>,
}

impl FeedQuery {
    /// Picks the index, and leaves the rest to [`Self::add_filters`]. `None` if nothing can match.
    pub fn begin(
        db: &Db,
        selection: &Selection,
        cursor: Cursor,
        head: u64,
    ) -> Result<Option<Self>> {
        let rendition = selection.rendition;
        let after = match selection.changed_after {
            Some(time) => last_position_until(db, rendition, time, cursor.position, head)?,
            None => cursor.position,
        };
        if after >= head || selection.providers.as_ref().is_some_and(Vec::is_empty) {
            return Ok(None);
        }
        let mut query = Self { rendition, unread: head - after, ..Self::default() };
        if selection.subtype.is_some() && !selection.live_only {
            let feed = feed_table(rendition);
            let sql = format!(
                "SELECT position FROM {feed} WHERE relabelled = 1 AND position > ?1 LIMIT 1"
            );
            query.relabelled_after =
                db.optional::<u64>(&sql, &[&cursor.horizon])?.map(|_| cursor.horizon);
        }
        query.start = query.choose_index(db, selection)?;
        query.and(&format!("{} > ?", query.position()), after);
        Ok(Some(query))
    }

    /// The expression for a row's position. Unless the index is in feed order, it is one that no
    /// index serves.
    pub fn position(&self) -> &'static str {
        if self.is_in_feed_order() { "f.position" } else { "COALESCE(f.position, 0)" }
    }

    /// True if the chosen index returns rows in feed order, so that no sort is needed.
    pub fn is_in_feed_order(&self) -> bool {
        self.start == Start::Feed
    }

    /// The three tables, joined from the one whose index was chosen.
    pub fn tables(&self) -> String {
        let latest_change = match self.rendition {
            Rendition::Bytes => "LEFT JOIN feed f ON f.position = h.position",
            Rendition::Markdown => {
                "LEFT JOIN texts t ON t.document = h.id LEFT JOIN text_feed f ON f.position = t.position"
            }
        };
        let (feed, url) = (feed_table(self.rendition), "LEFT JOIN urls u ON u.id = h.url_id");
        match self.start {
            Start::Feed => format!("{feed} f LEFT JOIN heads h ON h.id = f.document {url}"),
            Start::Urls => format!("urls u LEFT JOIN heads h ON h.url_id = u.id {latest_change}"),
            Start::Heads => format!("heads h {latest_change} {url}"),
        }
    }

    /// Adds a parameter, and returns its placeholder.
    pub fn bind(&mut self, value: impl Param + 'static) -> String {
        self.params.push(Box::new(value));
        format!("?{}", self.params.len())
    }

    pub fn params(&self) -> Vec<&dyn Param> {
        self.params.iter().map(|param| &**param).collect()
    }

    /// Adds a condition in which `?` stands for `value`.
    pub fn and(&mut self, condition: &str, value: impl Param + 'static) {
        let condition = condition.replace('?', &self.bind(value));
        self.and_plain(&condition);
    }

    fn and_plain(&mut self, condition: &str) {
        let and = if self.conditions.is_empty() { "" } else { " AND " };
        self.conditions += &format!("{and}{condition}");
    }

    /// Narrows by the most telling filter, and says whose index that uses.
    fn choose_index(&mut self, db: &Db, selection: &Selection) -> Result<Start> {
        if let Some(url) = &selection.url {
            self.and("u.url = ?", url.clone());
        }
        if let Some(ids) = &selection.ids {
            self.and("h.id >= ?", ids.start);
            self.and("h.id < ?", ids.end);
        }
        if !self.conditions.is_empty() {
            return Ok(if selection.url.is_some() { Start::Urls } else { Start::Heads });
        }
        if let Some(prefix) = &selection.prefix {
            let from = prefix[..prefix.floor_char_boundary(MAX_KEY)].to_owned();
            let to = format!("{from}\x7f");
            let sql = "SELECT COUNT(*)
                       FROM (SELECT 1 FROM urls WHERE url >= ?1 AND url < ?2 LIMIT ?3) few";
            let feed_rows = SCAN.min(self.unread);
            if db.one::<u64>(sql, &[&from, &to, &feed_rows])? < feed_rows {
                self.and("u.url >= ?", from);
                self.and("u.url < ?", to);
                return Ok(Start::Urls);
            }
        }
        let exact_mime = selection.mime.as_ref().filter(|mime| !mime.as_str().contains(['*', ',']));
        let subtype = selection.subtype.as_ref().filter(|_| self.relabelled_after.is_none());
        match (subtype, selection.providers.as_deref(), exact_mime) {
            (Some(subtype), ..) => self.and("f.subtype = ?", subtype.clone()),
            (_, Some([provider]), _) => self.and("f.provider = ?", *provider),
            (.., Some(mime)) => self.and("f.mime = ?", mime.to_string()),
            _ => return Ok(Start::Feed),
        }
        self.filters_indexed = 1;
        Ok(Start::Feed)
    }

    /// The condition for one media type, or for a family such as `text/*`.
    fn mime_test(&mut self, pattern: &str) -> String {
        match pattern.strip_suffix('*') {
            Some(kind) => {
                format!("SUBSTR(f.mime, 1, LENGTH({0})) = {0}", self.bind(kind.to_owned()))
            }
            None => format!("f.mime || '' = {}", self.bind(pattern.to_owned())),
        }
    }

    /// Adds the condition of every filter.
    pub fn add_filters(&mut self, selection: &Selection) {
        let Selection { providers, prefix, mime, subtype, live_only, .. } = selection;
        let mime = mime.as_ref().filter(|mime| mime.as_str() != "*/*");
        if let Some(providers) = providers {
            let ids: Vec<_> = providers.iter().map(|id| self.bind(*id)).collect();
            self.and_plain(&format!("f.provider + 0 IN ({})", ids.join(", ")));
        }
        if let Some(prefix) = prefix {
            self.and("SUBSTR(COALESCE(u.long_url, u.url, ''), 1, LENGTH(?)) = ?", prefix.clone());
        }
        if let Some(mime) = mime {
            let tests: Vec<_> = mime.alternatives().map(|one| self.mime_test(one)).collect();
            self.and_plain(&format!("({})", tests.join(" OR ")));
        }
        match (subtype.clone(), self.relabelled_after) {
            (Some(subtype), Some(after)) => {
                let (subtype, after) = (self.bind(subtype), self.bind(after));
                self.and_plain(&format!(
                    "(f.subtype || '' = {subtype} OR f.relabelled + 0 = 1 AND f.position + 0 > {after})"
                ));
            }
            (Some(subtype), None) => self.and("f.subtype || '' = ?", subtype),
            (None, _) => {}
        }
        if self.is_in_feed_order() && self.rendition.is_bytes() {
            self.and_plain(is_live!());
        }
        if selection.hide_moves {
            self.and_plain("f.moved = 0");
        }
        if *live_only {
            self.and_plain("f.is_removal + 0 = 0");
        }
        let set = [providers.is_some(), prefix.is_some(), mime.is_some(), subtype.is_some()];
        self.filters_row_by_row = set.into_iter().filter(|set| *set).count() > self.filters_indexed;
    }
}

pub(crate) fn feed_table(rendition: Rendition) -> &'static str {
    match rendition {
        Rendition::Bytes => "feed",
        Rendition::Markdown => "text_feed",
    }
}

/// The last position in `low..=high` that changed no later than `time`. Times rise with positions.
pub(crate) fn last_position_until(
    db: &Db,
    rendition: Rendition,
    time: Timestamp,
    mut low: u64,
    mut high: u64,
) -> Result<u64> {
    let feed = feed_table(rendition);
    let sql = format!(
        "SELECT changed_at FROM {feed} WHERE position <= ?1 ORDER BY position DESC LIMIT 1"
    );
    while low < high {
        let middle = (low + high).div_ceil(2);
        match db.optional::<Timestamp>(&sql, &[&middle])? {
            Some(changed_at) if changed_at > time => high = middle - 1,
            _ => low = middle,
        }
    }
    Ok(low)
}
