//! Writing single rows of the queue, with the counters and lanes that go with them.

use jiff::Timestamp;
use lcc_model::{DocumentUrl, MediaType, Update};
use lcc_sql::{insert, long_url};

use crate::queue::views::{QueueKey, QueueRow, url_columns};
use crate::url_log::UrlEvent;
use crate::{ProviderTx, Result, SetNumber};

impl ProviderTx<'_, '_> {
    /// A row for the back of the queue.
    pub(crate) fn new_row(
        &self,
        set: SetNumber,
        url: &DocumentUrl,
        mime: Option<MediaType>,
        update: Update,
        arriving: bool,
    ) -> QueueRow {
        QueueRow {
            url: url.clone(),
            update,
            key: QueueKey { place: self.counters.last_place + 1, ..QueueKey::default() },
            mime,
            set,
            noticed_at: self.noticed_at,
            arriving,
            merges: 0,
            repair: false,
            excluded: None,
            attempts: 0,
            failed_at: None,
            failure: None,
        }
    }

    /// Gives each row the window of its lane. A lane that this transaction made is not yet in the
    /// table from which rows read it.
    pub(crate) fn complete_windows(&self, rows: &mut [QueueRow]) {
        for row in rows {
            let lane = self.lanes.iter().find(|lane| lane.number == row.key.lane);
            row.update.window = lane.and_then(|lane| lane.window.clone());
        }
    }

    /// Writes the row for a notice that has not been merged into another.
    pub(crate) fn enqueue_new(&mut self, row: QueueRow) -> Result<()> {
        self.cause = Some(row.set);
        self.note(UrlEvent::Queued, &row.url);
        self.enqueue(row)
    }

    /// Writes a row, in the lane that its fetch URL, window and due time call for.
    pub(crate) fn enqueue(&mut self, row: QueueRow) -> Result<()> {
        let QueueRow { url, update, key, .. } = &row;
        let retries = key.due != Timestamp::UNIX_EPOCH;
        let lane = self.lanes.enter(update.fetch.origin_str(), update.window.as_ref(), retries);
        let mime = row.mime.as_ref().map_or("", MediaType::as_str);
        let [fetch, browse] = url_columns(url, update);
        insert!(
            self.tx.db,
            queue {
                provider: self.id,
                lane: lane,
                due: key.due,
                place: key.place,
                url: url,
                mime: mime,
                long_url: long_url(url),
                fetch_url: fetch,
                browse_url: browse,
                subtype: update.subtype,
                charset: update.charset,
                mtime: update.fingerprint.mtime,
                len: update.fingerprint.len,
                md5: update.fingerprint.md5,
                set_number: row.set,
                noticed_at: row.noticed_at,
                arriving: row.arriving,
                merges: row.merges,
                repair: row.repair,
                excluded: row.excluded,
                attempts: row.attempts,
                failed_at: row.failed_at,
                failure: row.failure,
            }
        )?;
        self.counters.last_place = self.counters.last_place.max(key.place);
        self.counters.waiting += 1;
        self.counters.arriving += u64::from(row.arriving);
        self.queue_changed = true;
        Ok(())
    }

    /// Takes out a row that the scheduler knows to be finished.
    pub(crate) fn dequeue(&mut self, row: &QueueRow) -> Result<()> {
        let QueueKey { lane, due, place } = &row.key;
        self.tx.db.execute(
            "DELETE FROM queue WHERE provider = ?1 AND lane = ?2 AND due = ?3 AND place = ?4",
            &[&self.id, lane, due, place],
        )?;
        self.lanes.leave(*lane);
        self.counters.waiting = self.counters.waiting.saturating_sub(1);
        self.counters.arriving = self.counters.arriving.saturating_sub(row.arriving.into());
        Ok(())
    }

    /// Takes out a row that the scheduler may be holding.
    pub(crate) fn cancel(&mut self, row: &QueueRow) -> Result<()> {
        self.queue_changed = true;
        self.dequeue(row)
    }

    /// Puts a later notice at the place of an earlier one, with all its attempts before it.
    pub(crate) fn merge(&mut self, old: &QueueRow, new: QueueRow, set: SetNumber) -> Result<()> {
        self.note(UrlEvent::Merged, &old.url);
        self.dequeue(old)?;
        let key = QueueKey { place: old.key.place, ..QueueKey::default() };
        self.enqueue(QueueRow { key, set, merges: old.merges + 1, attempts: 0, ..new })
    }

    /// Notes that a set listed a queued URL, which keeps it from being swept.
    pub(crate) fn confirm_pending(&mut self, row: &QueueRow, set: SetNumber) -> Result<()> {
        let QueueKey { lane, due, place } = &row.key;
        let sql = "UPDATE queue SET set_number = ?5
                   WHERE provider = ?1 AND lane = ?2 AND due = ?3 AND place = ?4";
        self.tx.db.execute(sql, &[&self.id, lane, due, place, &set])?;
        Ok(())
    }

    /// Notes on an untyped row that the view of this type has been removed.
    pub(crate) fn exclude(&mut self, row: &QueueRow, mime: &MediaType) -> Result<()> {
        const MOST_BYTES: usize = 8192;
        let others = row.excluded.as_deref().unwrap_or_default();
        if row.excludes(mime) || others.len() > MOST_BYTES {
            return Ok(());
        }
        self.dequeue(row)?;
        self.enqueue(QueueRow { excluded: Some(format!("{others} {mime}")), ..row.clone() })
    }
}
