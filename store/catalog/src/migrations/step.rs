//! One step, from a format to the next, and running it.

use std::time::{Duration, Instant};

use lcc_sql::{Address, Db, Mode, Param};

use super::definitions::Definitions;
use super::preconditions::{check_room, check_unused};
use super::progress::{self, Checkpoint};
use crate::schema::read_format;
use crate::{Error, Result, UpgradeError};

/// How many rows of an old table one transaction copies.
const BATCH: u64 = 20_000;
/// How often a long stage logs how far it is.
const LOG_EVERY: Duration = Duration::from_secs(5);

/// How a catalog gets from one format to the next.
pub(super) struct Step {
    pub from: u64,
    pub old_definitions: &'static str,
    pub new_definitions: fn() -> String,
    /// The old tables that the stages copy. They are dropped at the end.
    pub replaced_tables: &'static [&'static str],
    /// The tables that the stages fill. No table of the old format may have one of these names.
    pub new_tables: &'static [&'static str],
    /// The names and columns of tables in which the stages leave results for `finish`.
    pub scratch_tables: &'static [(&'static str, &'static str)],
    pub stages: &'static [Stage],
    /// Makes all changes to the old format's tables, in the last transaction. It must be short.
    pub finish: fn(&Db, &Definitions) -> lcc_sql::Result<()>,
}

/// A part of a step. It writes only to the step's new and scratch tables.
pub(super) enum Stage {
    Copy(Batches),
    /// Builds a new table's indexes. That is quicker after the table has been filled.
    Index(&'static str),
}

/// Statements that are run for each batch of an old table's rows.
pub(super) struct Batches {
    /// What the log says that it is doing.
    pub doing: &'static str,
    pub table: &'static str,
    /// Indexed integer columns that are unique together.
    pub key: &'static [&'static str],
    /// Each reads the batch's rows from `{batch}`.
    pub statements: &'static [&'static str],
}

/// How an attempt at a step ended.
#[derive(PartialEq, Eq)]
enum Attempt {
    Finished,
    /// The older release wrote to a table that was being copied.
    Voided,
}

impl Step {
    /// Runs the step, or the rest of it. If it fails, the catalog is left in the old format.
    pub fn run(&self, db: &Db, address: &Address) -> Result<()> {
        let (start, to) = (Instant::now(), self.from + 1);
        check_unused(db)?;
        tracing::info!("upgrading {address} from format {} to {to}", self.from);
        let error = match self.attempt(db, address) {
            Ok(Attempt::Finished) => {
                tracing::info!("upgraded {address} to format {to} in {:.1?}", start.elapsed());
                return Ok(());
            }
            Ok(Attempt::Voided) => {
                check_unused(db).err().unwrap_or(UpgradeError::InUse(Vec::new()).into())
            }
            Err(Error::Sql(cause)) => UpgradeError::Failed { to, cause }.into(),
            Err(error) => error,
        };
        if let Err(error) = db.transact(Mode::Durable, |db| self.discard(db)) {
            tracing::warn!(%error, "the unfinished copy is left for the next upgrade");
        }
        Err(error)
    }

    fn attempt(&self, db: &Db, address: &Address) -> Result<Attempt> {
        let definitions = Definitions::parse(&(self.new_definitions)());
        let mut at = self.resume_or_begin(db, address, &definitions)?;
        let mut logged = None::<(usize, Instant)>;
        while let Some(stage) = self.stages.get(at.stage) {
            if logged.is_none_or(|(stage, time)| stage != at.stage || time.elapsed() > LOG_EVERY) {
                self.log(stage, &at);
                logged = Some((at.stage, Instant::now()));
            }
            // Not under the write lock, which on PostgreSQL is that of the whole database.
            if let Stage::Index(table) = stage {
                definitions.create_indexes(db, table)?;
            }
            let next = from_checkpoint(db, &at, || {
                let next = match stage {
                    Stage::Copy(batches) => batches.copy_next(db, &at)?,
                    Stage::Index(_) => at.next_stage(),
                };
                next.save(db).map(|()| next)
            })?;
            let Some(next) = next else { return Ok(Attempt::Voided) };
            at = next;
        }
        check_unused(db)?;
        let finished = from_checkpoint(db, &at, || self.switch(db, &definitions))?;
        Ok(finished.map_or(Attempt::Voided, |()| Attempt::Finished))
    }

    fn resume_or_begin(
        &self,
        db: &Db,
        address: &Address,
        definitions: &Definitions,
    ) -> Result<Checkpoint> {
        if progress::is_begun(db)? {
            if let Some(checkpoint) = Checkpoint::read(db)? {
                tracing::info!("the upgrade goes on where it was interrupted");
                return Ok(checkpoint);
            }
            tracing::info!(
                "the older lcc has written since it was interrupted, so it starts again"
            );
            db.transact(Mode::Durable, |db| self.discard(db))?;
        }
        check_room(db, address, self.replaced_tables)?;
        db.transact(Mode::Durable, |db| {
            progress::begin(db, self.replaced_tables)?;
            for (name, columns) in self.scratch_tables {
                db.define(&format!("CREATE TABLE {name} ({columns})"))?;
            }
            self.new_tables.iter().try_for_each(|table| definitions.create(db, table))
        })?;
        Ok(Checkpoint::default())
    }

    /// The last transaction, which puts the new tables in the place of the old.
    fn switch(&self, db: &Db, definitions: &Definitions) -> lcc_sql::Result<()> {
        progress::end(db, self.replaced_tables)?;
        (self.finish)(db, definitions)?;
        drop_tables(db, self.replaced_tables.iter().copied().chain(self.scratch_names()))?;
        db.execute("UPDATE cache SET format = ?1", &[&(self.from + 1)])
    }

    /// Drops all that an unfinished run has made. It needs a transaction.
    pub fn discard(&self, db: &Db) -> Result<()> {
        // A last commit that seemed to fail may have succeeded. And before the step has begun, a
        // table with one of these names is another program's.
        if read_format(db)? == self.from && progress::is_begun(db)? {
            progress::end(db, self.replaced_tables)?;
            drop_tables(db, self.new_tables.iter().copied().chain(self.scratch_names()))?;
        }
        Ok(())
    }

    fn scratch_names(&self) -> impl Iterator<Item = &'static str> {
        self.scratch_tables.iter().map(|(name, _)| *name)
    }

    fn log(&self, stage: &Stage, at: &Checkpoint) {
        let place = format!("upgrade stage {} of {}", at.stage + 1, self.stages.len());
        match stage {
            Stage::Copy(batches) => {
                tracing::info!(rows_done = at.copied, "{place}: {}", batches.doing)
            }
            Stage::Index(table) => tracing::info!("{place}: indexing {table}"),
        }
    }
}

/// Runs `work` in a transaction, if the step is still at `expected`.
fn from_checkpoint<T>(
    db: &Db,
    expected: &Checkpoint,
    work: impl FnOnce() -> lcc_sql::Result<T>,
) -> lcc_sql::Result<Option<T>> {
    db.transact(Mode::Durable, |db| {
        if Checkpoint::read(db)?.as_ref() == Some(expected) { work().map(Some) } else { Ok(None) }
    })
}

fn drop_tables<'a>(db: &Db, mut tables: impl Iterator<Item = &'a str>) -> lcc_sql::Result<()> {
    tables.try_for_each(|table| db.define(&format!("DROP TABLE {table}")))
}

impl Batches {
    /// Copies the batch that follows `at`, and returns where to go on.
    fn copy_next(&self, db: &Db, at: &Checkpoint) -> lcc_sql::Result<Checkpoint> {
        let mut after = at.last_key.clone();
        after.resize(self.key.len(), i64::MIN);
        let params: Vec<_> = after.iter().map(|number| number as &dyn Param).collect();
        let marks: Vec<_> = (1..=after.len()).map(|number| format!("?{number}")).collect();
        let (table, key, marks) = (self.table, self.key.join(", "), marks.join(", "));
        let rest = format!("FROM {table} WHERE ({key}) > ({marks}) ORDER BY {key}");

        let batch = format!("(SELECT * {rest} LIMIT {BATCH})");
        for statement in self.statements {
            db.execute(&statement.replace("{batch}", &batch), &params)?;
        }
        let sql = format!("SELECT {key} {rest} LIMIT 1 OFFSET {}", BATCH - 1);
        let read_key = |row: &lcc_sql::Row| self.key.iter().map(|column| row.get(column)).collect();
        Ok(match db.all_with(&sql, &params, read_key)?.pop() {
            Some(last_key) => Checkpoint { stage: at.stage, last_key, copied: at.copied + BATCH },
            None => at.next_stage(),
        })
    }
}
