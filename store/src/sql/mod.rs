//! A thin layer over the database engine. Statements above it use only standard SQL.

mod pool;
mod sqlite;
mod value;

pub(crate) use pool::Pool;
pub(crate) use sqlite::Db;
pub(crate) use value::{Column, FromRow, MAX_KEY, Param, Row, Value, from_row, long_url};

use crate::{Error, Result};

pub(crate) type Params<'a> = &'a [&'a dyn Param];

/// How a transaction begins.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Mode {
    /// Sees one moment, and writes nothing.
    Snapshot,
    /// Excludes all other writers, and is on disk when it commits.
    Durable,
    /// Excludes all other writers. A power cut may undo it, whole.
    Unsynced,
}

impl Db {
    pub fn all<T: FromRow>(&self, sql: &str, params: Params) -> Result<Vec<T>> {
        let mut all = Vec::new();
        self.each(sql, params, &mut |row| row.take().map(|value| all.push(value)))?;
        Ok(all)
    }

    pub fn optional<T: FromRow>(&self, sql: &str, params: Params) -> Result<Option<T>> {
        Ok(self.all(sql, params)?.pop())
    }

    pub fn one<T: FromRow>(&self, sql: &str, params: Params) -> Result<T> {
        let missing = || Error::CatalogDamaged(format!("no row for: {sql}"));
        self.optional(sql, params)?.ok_or_else(missing)
    }

    /// Runs `work` in a transaction, which commits only if it succeeds.
    pub fn transact<T>(&self, mode: Mode, work: impl FnOnce(&Self) -> Result<T>) -> Result<T> {
        self.begin(mode)?;
        let result = work(self).and_then(|value| self.commit().map(|()| value));
        if result.is_err() {
            self.roll_back();
        }
        result
    }
}
