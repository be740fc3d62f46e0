//! The sweep: removing what a full set did not list.

use lcc_model::DocumentUrl;

use crate::queue::views::{QueueRow, StoredDocument, select_queued};
use crate::transaction::ROWS_PER_STEP;
use crate::{ProviderTx, Result, SetNumber};

/// How far a sweep has come. Starting over does no harm.
#[derive(Debug, Clone, Default)]
pub struct SweepPosition(Stage);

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

impl ProviderTx<'_, '_> {
    /// Takes one step in removing what neither `set` nor a later one listed.
    /// Returns where to go on, or `None` at the end.
    pub fn sweep(&mut self, set: SetNumber, from: &SweepPosition) -> Result<Option<SweepPosition>> {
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
    ) -> Result<Option<SweepPosition>> {
        let mut rows: Vec<QueueRow> = self.tx.db.all(
            select_queued!("WHERE q.provider = ?1 AND (q.url, q.mime) > (?2, ?3) ORDER BY q.url, q.mime LIMIT ?4"),
            &[&self.id, after, &mime, &ROWS_PER_STEP],
        )?;
        for row in rows.iter().filter(|row| row.set < set) {
            self.cancel(row)?;
        }
        let full = rows.len() == ROWS_PER_STEP;
        Ok(Some(SweepPosition(match rows.pop().filter(|_| full) {
            Some(last) => Stage::Queue {
                after: last.url,
                mime: last.mime.map(|m| m.to_string()).unwrap_or_default(),
            },
            None => Stage::Documents { after: 0 },
        })))
    }

    fn sweep_documents(&mut self, set: SetNumber, after: u64) -> Result<Option<SweepPosition>> {
        let documents = StoredDocument::after(self.tx.db, self.id, after, ROWS_PER_STEP)?;
        for document in documents.iter().filter(|document| document.set < set) {
            self.remove(document)?;
        }
        Ok(documents
            .get(ROWS_PER_STEP - 1)
            .map(|last| SweepPosition(Stage::Documents { after: last.position })))
    }
}
