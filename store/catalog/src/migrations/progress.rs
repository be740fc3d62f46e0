//! The record of how far a step has got.
//!
//! The older release may run between two attempts. Triggers delete the record when it writes to a
//! table that is being copied, so that a stale copy is never used.

use lcc_sql::{Db, Error, Result, insert};

const TABLE: &str = "CREATE TABLE upgrade_progress (
    stage           INTEGER NOT NULL,
    last_key        TEXT NOT NULL,               -- numbers joined by commas
    copied          INTEGER NOT NULL
)";

const EVENTS: [&str; 3] = ["INSERT", "UPDATE", "DELETE"];

/// Where a step goes on.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(super) struct Checkpoint {
    pub stage: usize,
    /// The key of the last row that this stage has copied. It is empty before the first.
    pub last_key: Vec<i64>,
    /// The number of rows that this stage has copied.
    pub copied: u64,
}

impl Checkpoint {
    /// `None` if the older release has written since the step began.
    pub fn read(db: &Db) -> Result<Option<Self>> {
        let sql = "SELECT stage, last_key, copied FROM upgrade_progress";
        let Some((stage, key, copied)) = db.optional::<(_, String, _)>(sql, &[])? else {
            return Ok(None);
        };
        let last_key = key.split_terminator(',').map(str::parse).collect::<Result<_, _>>();
        let last_key = last_key.map_err(|_| Error::Damaged(format!("{key:?} is no key")))?;
        Ok(Some(Self { stage, last_key, copied }))
    }

    pub fn save(&self, db: &Db) -> Result<()> {
        let key: Vec<_> = self.last_key.iter().map(i64::to_string).collect();
        let sql = "UPDATE upgrade_progress SET stage = ?1, last_key = ?2, copied = ?3";
        db.execute(sql, &[&self.stage, &key.join(","), &self.copied])
    }

    pub fn next_stage(&self) -> Self {
        Self { stage: self.stage + 1, ..Self::default() }
    }
}

/// True if a step has made its tables, and has neither finished nor dropped them.
pub(super) fn is_begun(db: &Db) -> Result<bool> {
    db.has_table("upgrade_progress")
}

/// Makes the record, and the triggers on the `watched` tables.
pub(super) fn begin(db: &Db, watched: &[&str]) -> Result<()> {
    db.define(TABLE)?;
    insert!(db, upgrade_progress { stage: 0, last_key: "", copied: 0 })?;
    if db.postgres().is_some() {
        db.define(
            "CREATE FUNCTION void_upgrade() RETURNS trigger LANGUAGE plpgsql
             AS 'BEGIN DELETE FROM upgrade_progress; RETURN NULL; END'",
        )?;
    }
    let action = match db {
        Db::Sqlite(_) => "BEGIN DELETE FROM upgrade_progress; END",
        Db::Postgres(_) => "EXECUTE FUNCTION void_upgrade()",
    };
    for (name, event, table) in triggers(watched) {
        db.define(&format!(
            "CREATE TRIGGER {name} AFTER {event} ON {table} FOR EACH ROW {action}"
        ))?;
    }
    Ok(())
}

/// Drops what [`begin`] made.
pub(super) fn end(db: &Db, watched: &[&str]) -> Result<()> {
    if db.postgres().is_some() {
        db.define("DROP FUNCTION void_upgrade() CASCADE")?;
    } else {
        triggers(watched).try_for_each(|(name, ..)| db.define(&format!("DROP TRIGGER {name}")))?;
    }
    db.define("DROP TABLE upgrade_progress")
}

/// The name, the event and the table of each trigger.
fn triggers<'a>(watched: &[&'a str]) -> impl Iterator<Item = (String, &'static str, &'a str)> {
    watched.iter().flat_map(|&table| {
        EVENTS.map(|event| (format!("void_upgrade_{table}_{event}").to_lowercase(), event, table))
    })
}
