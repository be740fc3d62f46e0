//! Removing what a full set did not list, and everything of a provider that was closed.

use lcc_model::{DocumentUrl, ProviderId};

use super::views::{Pending, Stored, select_pending};
use super::{Account, Catalog, SetNumber};
use crate::Result;

/// Rows read in one step, which bounds how long other writers wait.
pub(super) const STEP: usize = 1000;

/// How far a sweep has come. Starting over does no harm.
#[derive(Debug, Clone, Default)]
pub struct Sweep(Stage);

#[derive(Debug, Clone, Default)]
enum Stage {
    // The queue goes first, or a fetch could add a document behind the sweep.
    #[default]
    Start,
    Queue {
        after: DocumentUrl,
        mime: String,
    },
    Documents {
        after: u64,
    },
}

impl Account<'_, '_> {
    /// Takes one step in removing what neither `set` nor a later one listed.
    /// Returns where to go on, or `None` at the end.
    pub fn sweep(&mut self, set: SetNumber, from: &Sweep) -> Result<Option<Sweep>> {
        self.cause = Some(set);
        match &from.0 {
            Stage::Start => self.sweep_queue(set, &DocumentUrl::from_stored(String::new()), ""),
            Stage::Queue { after, mime } => self.sweep_queue(set, after, mime),
            Stage::Documents { after } => self.sweep_documents(set, *after),
        }
    }

    fn sweep_queue(
        &mut self,
        set: SetNumber,
        after: &DocumentUrl,
        mime: &str,
    ) -> Result<Option<Sweep>> {
        let mut rows: Vec<Pending> = self.tx.db.all(
            select_pending!("WHERE q.provider = ?1 AND (q.url, q.mime) > (?2, ?3) ORDER BY q.url, q.mime LIMIT ?4"),
            &[&self.id, after, &mime, &STEP],
        )?;
        for row in rows.iter().filter(|row| row.set < set) {
            self.cancel(row)?;
        }
        let full = rows.len() == STEP;
        Ok(Some(Sweep(match rows.pop().filter(|_| full) {
            Some(last) => Stage::Queue {
                after: last.url,
                mime: last.mime.map(|m| m.to_string()).unwrap_or_default(),
            },
            None => Stage::Documents { after: 0 },
        })))
    }

    fn sweep_documents(&mut self, set: SetNumber, after: u64) -> Result<Option<Sweep>> {
        let documents = Stored::after(self.tx.db, self.id, after, STEP)?;
        for document in documents.iter().filter(|document| document.set < set) {
            self.remove(document)?;
        }
        Ok(documents.get(STEP - 1).map(|last| Sweep(Stage::Documents { after: last.position })))
    }
}

impl Catalog {
    /// A provider that was closed, and whose documents are still to be removed.
    pub fn next_closed_provider(&self) -> Result<Option<ProviderId>> {
        self.read(|db| db.optional("SELECT id FROM providers WHERE closed = 1 LIMIT 1", &[]))
    }

    /// Takes one step in removing a closed provider. Its tombstones stay in the feed.
    pub fn dissolve(&self, id: ProviderId, from: &Sweep) -> Result<Option<Sweep>> {
        self.write(|tx| {
            if tx.erase_files(id)? {
                return Ok(Some(from.clone()));
            }
            let next =
                tx.account(id, |account| account.sweep(SetNumber(i64::MAX), from))?.flatten();
            if next.is_none() {
                tx.db.execute("DELETE FROM errors WHERE provider = ?1", &[&id])?;
                tx.db.execute("UPDATE providers SET closed = 2 WHERE id = ?1", &[&id])?;
            }
            Ok(next)
        })
    }
}
