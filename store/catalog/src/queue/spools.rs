//! How far each spooled set has been absorbed. Committing that with the absorption applies it once.

use lcc_model::ProviderId;

use super::{Catalog, SetNumber, Transaction};
use crate::Result;
use crate::sql::from_row;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Replay {
    pub set: SetNumber,
    /// In the spool file.
    pub offset: u64,
    /// The notices before that offset.
    pub absorbed: u64,
}

from_row!(Replay { set, offset, absorbed });

impl Catalog {
    pub fn replays(&self) -> Result<Vec<(String, Replay)>> {
        self.read(|db| {
            db.all("SELECT spooled_set, set_number, file_offset, absorbed FROM replays", &[])
        })
    }
}

impl Transaction<'_> {
    pub fn replay(&self, name: &str) -> Result<Option<Replay>> {
        let sql = "SELECT set_number, file_offset, absorbed FROM replays WHERE spooled_set = ?1";
        self.db.optional(sql, &[&name])
    }

    pub fn save_replay(&mut self, provider: ProviderId, name: &str, replay: Replay) -> Result<()> {
        let sql = "INSERT INTO replays VALUES (?1, ?2, ?3, ?4, ?5)
                   ON CONFLICT (spooled_set) DO UPDATE SET file_offset = ?3, absorbed = ?4";
        self.db.execute(sql, &[&name, &replay.set, &replay.offset, &replay.absorbed, &provider])
    }

    /// Only once the set's file is durably gone, or it would be applied again.
    pub fn forget_replay(&mut self, name: &str) -> Result<()> {
        self.db.execute("DELETE FROM replays WHERE spooled_set = ?1", &[&name])
    }
}
