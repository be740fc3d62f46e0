//! Turning a selection and a cursor into conditions on the documents.

use jiff::Timestamp;
use lcc_model::MediaPattern;
use lcc_sql::{Db, MAX_KEY, Param};

use crate::{Cursor, Result, Selection};

/// The most rows that one page looks at. Past that it ends early, with `more` set.
pub const SCAN: u64 = 20_000;

/// The conditions of a statement. The first picks the index; the others are written as
/// expressions, such as `provider + 0`, so that the planner cannot pick a worse one.
#[derive(Default)]
pub struct FeedQuery {
    pub conditions: String,
    params: Vec<Box<dyn Param>>,
    /// The number of positions that lie ahead of the reader.
    pub unread: u64,
    /// True if the chosen index returns rows in feed order, so that no sort is needed.
    pub in_feed_order: bool,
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
        let after = match selection.changed_after {
            Some(time) => last_position_until(db, time, cursor.position, head)?,
            None => cursor.position,
        };
        if after >= head || selection.providers.as_ref().is_some_and(Vec::is_empty) {
            return Ok(None);
        }
        let mut query = Self { unread: head - after, ..Self::default() };
        if selection.subtype.is_some() && !selection.live_only {
            let sql =
                "SELECT position FROM documents WHERE relabelled = 1 AND position > ?1 LIMIT 1";
            query.relabelled_after =
                db.optional::<u64>(sql, &[&cursor.horizon])?.map(|_| cursor.horizon);
        }
        query.in_feed_order = query.choose_index(db, selection)?;
        query.and(&format!("{} > ?", query.position()), after);
        Ok(Some(query))
    }

    /// The expression for a row's position. Unless the index is in feed order, it is one that no
    /// index serves.
    pub fn position(&self) -> &'static str {
        if self.in_feed_order { "d.position" } else { "d.position + 0" }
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

    /// Narrows by the most telling filter. Returns whether its index is in feed order.
    fn choose_index(&mut self, db: &Db, selection: &Selection) -> Result<bool> {
        if let Some(url) = &selection.url {
            self.and("d.url = ?", url.clone());
        }
        if let Some(ids) = &selection.ids {
            self.and("d.id >= ?", ids.start);
            self.and("d.id < ?", ids.end);
        }
        if !self.conditions.is_empty() {
            return Ok(false);
        }
        if let Some(prefix) = &selection.prefix {
            let from = prefix[..prefix.floor_char_boundary(MAX_KEY)].to_owned();
            let to = format!("{from}\x7f");
            let sql = "SELECT COUNT(*) FROM (SELECT 1 FROM documents WHERE url >= ?1 AND url < ?2 LIMIT ?3) few";
            let feed_rows = SCAN.min(self.unread);
            if db.one::<u64>(sql, &[&from, &to, &feed_rows])? < feed_rows {
                self.and("d.url >= ?", from);
                self.and("d.url < ?", to);
                return Ok(false);
            }
        }
        let exact_mime = selection.mime.as_ref().filter(|mime| !mime.as_str().ends_with('*'));
        let subtype = selection.subtype.as_ref().filter(|_| self.relabelled_after.is_none());
        match (subtype, selection.providers.as_deref(), exact_mime) {
            (Some(subtype), ..) => self.and("d.subtype = ?", subtype.clone()),
            (_, Some([provider]), _) => self.and("d.provider = ?", *provider),
            (.., Some(mime)) => self.and("d.mime = ?", mime.to_string()),
            _ => return Ok(true),
        }
        self.filters_indexed = 1;
        Ok(true)
    }

    /// Adds the condition of every filter.
    pub fn add_filters(&mut self, selection: &Selection) {
        let Selection { providers, prefix, mime, subtype, live_only, .. } = selection;
        let mime = mime.as_ref().map(MediaPattern::as_str).filter(|mime| *mime != "*/*");
        if let Some(providers) = providers {
            let ids: Vec<_> = providers.iter().map(|id| self.bind(*id)).collect();
            self.and_plain(&format!("d.provider + 0 IN ({})", ids.join(", ")));
        }
        if let Some(prefix) = prefix {
            self.and("SUBSTR(COALESCE(d.long_url, d.url), 1, LENGTH(?)) = ?", prefix.clone());
        }
        match mime.map(|mime| (mime, mime.strip_suffix('*'))) {
            Some((_, Some(kind))) => self.and("SUBSTR(d.mime, 1, LENGTH(?)) = ?", kind.to_owned()),
            Some((mime, None)) => self.and("d.mime || '' = ?", mime.to_owned()),
            None => {}
        }
        match (subtype.clone(), self.relabelled_after) {
            (Some(subtype), Some(after)) => {
                let (subtype, after) = (self.bind(subtype), self.bind(after));
                self.and_plain(&format!(
                    "(d.subtype || '' = {subtype} OR d.relabelled + 0 = 1 AND d.position + 0 > {after})"
                ));
            }
            (Some(subtype), None) => self.and("d.subtype || '' = ?", subtype),
            (None, _) => {}
        }
        if selection.hide_moves {
            self.and_plain("d.moved = 0");
        }
        if *live_only {
            self.and_plain("d.blob + 0 IS NOT NULL");
        }
        let set = [providers.is_some(), prefix.is_some(), mime.is_some(), subtype.is_some()];
        self.filters_row_by_row = set.into_iter().filter(|set| *set).count() > self.filters_indexed;
    }
}

/// The last position in `low..=high` that changed no later than `time`. Times rise with positions.
fn last_position_until(db: &Db, time: Timestamp, mut low: u64, mut high: u64) -> Result<u64> {
    while low < high {
        let middle = (low + high).div_ceil(2);
        let sql =
            "SELECT changed_at FROM documents WHERE position <= ?1 ORDER BY position DESC LIMIT 1";
        match db.optional::<Timestamp>(sql, &[&middle])? {
            Some(changed_at) if changed_at > time => high = middle - 1,
            _ => low = middle,
        }
    }
    Ok(low)
}
