//! The last rules that each origin's robots.txt gave. RFC 9309 allows their use while it fails.

use std::collections::HashMap;

use lcc_model::Origin;
use lcc_sql::batch;

use crate::{QueueHandle, QueueTx, Result};

impl QueueHandle {
    /// The rules that were saved for an origin, as a robots.txt.
    pub fn saved_robots(&self, origin: &Origin) -> Result<Option<String>> {
        self.0.optional("SELECT rules FROM robots_files WHERE origin = ?1", &[origin])
    }
}

impl QueueTx<'_, '_> {
    pub fn save_robots(&mut self, files: &HashMap<&Origin, String>) -> Result<()> {
        let rows = batch!(for (origin, rules) in files => {
            origin: origin, rules: rules, read_at: self.0.now,
        });
        let on_conflict =
            "ON CONFLICT (origin) DO UPDATE SET rules = excluded.rules, read_at = excluded.read_at";
        Ok(self.0.db.insert_all("robots_files", rows, on_conflict)?)
    }
}
