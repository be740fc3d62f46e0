//! A thin layer over the two database engines. Statements above it are written once, in SQL that
//! both accept, with parameters as `?1`. Only locking, wake-ups and housekeeping differ.

mod pool;
mod postgres;
mod postgres_address;
mod sqlite;
mod value;

use std::path::PathBuf;

use jiff::Timestamp;

pub(crate) use pool::Pool;
pub(crate) use postgres_address::{PostgresAddress, crypto_provider};
pub(crate) use value::{Column, FromRow, MAX_KEY, Param, Row, Value, from_row, long_url};

use crate::{Error, Opener, Result};
use postgres::Postgres;
use sqlite::Sqlite;

pub(crate) type Params<'a> = &'a [&'a dyn Param];
type Visit<'a> = &'a mut dyn FnMut(&mut Row) -> Result<()>;

/// Where a catalog is.
#[derive(Clone)]
pub(crate) enum Address {
    Sqlite(PathBuf),
    Postgres(Box<PostgresAddress>),
}

/// One connection.
pub(crate) enum Db {
    Sqlite(Sqlite),
    Postgres(Postgres),
}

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

macro_rules! either {
    ($self:ident, $db:ident => $call:expr) => {
        match $self {
            Db::Sqlite($db) => $call,
            Db::Postgres($db) => $call,
        }
    };
}

impl std::fmt::Display for Address {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self {
            Self::Sqlite(file) => file.display().fmt(f),
            Self::Postgres(address) => address.fmt(f),
        }
    }
}

impl Db {
    pub fn open(address: &Address, opener: Opener) -> Result<Self> {
        match address {
            Address::Sqlite(file) => Sqlite::open(file, opener).map(Self::Sqlite),
            Address::Postgres(address) => Postgres::open(address, opener).map(Self::Postgres),
        }
    }

    /// The connection through which a process writes. `set_up` may wait long for other writers.
    pub fn open_to_write(
        address: &Address,
        opener: Opener,
        set_up: impl FnOnce(&Self) -> Result<()>,
    ) -> Result<Self> {
        let Address::Sqlite(file) = address else {
            return Self::open(address, opener).and_then(|db| set_up(&db).map(|()| db));
        };
        let sqlite = Sqlite::open(file, Opener::Command)?;
        sqlite.prepare_to_write()?;
        let mut db = Self::Sqlite(sqlite);
        set_up(&db)?;
        Sqlite::sync_log(file)?;
        if let Self::Sqlite(sqlite) = &mut db {
            sqlite.set_patience(opener)?;
        }
        Ok(db)
    }

    /// For what only one engine needs.
    pub fn sqlite(&self) -> Option<&Sqlite> {
        if let Self::Sqlite(db) = self { Some(db) } else { None }
    }

    pub fn postgres(&self) -> Option<&Postgres> {
        if let Self::Postgres(db) = self { Some(db) } else { None }
    }

    /// Runs `CREATE` statements that are written with SQLite's type names.
    pub fn define(&self, schema: &str) -> Result<()> {
        either!(self, db => db.define(schema))
    }

    pub fn has_table(&self, name: &str) -> Result<bool> {
        let sql = match self {
            Self::Sqlite(_) => "SELECT COUNT(*) FROM sqlite_schema WHERE name = ?1",
            Self::Postgres(_) => {
                "SELECT COUNT(*) FROM pg_tables WHERE schemaname = current_schema() AND tablename::text = ?1"
            }
        };
        self.one(sql, &[&name])
    }

    /// The time by the one clock that all processes share.
    pub fn now(&self) -> Result<Timestamp> {
        match self {
            Self::Sqlite(_) => Ok(Timestamp::now()),
            Self::Postgres(_) => {
                self.one("SELECT (EXTRACT(EPOCH FROM clock_timestamp()) * 1000000)::bigint", &[])
            }
        }
    }

    /// Returns the number of rows that changed.
    pub fn count(&self, sql: &str, params: Params) -> Result<usize> {
        either!(self, db => db.execute(sql, params))
    }

    /// In a transaction, an error may be reported only by a later call, at the latest by the commit.
    pub fn execute(&self, sql: &str, params: Params) -> Result<()> {
        match self {
            Self::Sqlite(db) => db.execute(sql, params).map(drop),
            Self::Postgres(db) => db.send(sql, params),
        }
    }

    pub fn each(&self, sql: &str, params: Params, visit: Visit) -> Result<()> {
        either!(self, db => db.each(sql, params, visit))
    }

    /// Visits every row of a table, in bounded memory. Once for each table in a transaction.
    pub fn scan(&self, table: &str, visit: Visit) -> Result<()> {
        let select = format!("SELECT * FROM {table}");
        if self.sqlite().is_some() {
            return self.each(&select, &[], visit);
        }
        self.count(&format!("DECLARE all_{table} NO SCROLL CURSOR FOR {select}"), &[])?;
        let mut has_more = true;
        while std::mem::take(&mut has_more) {
            self.each(&format!("FETCH 256 FROM all_{table}"), &[], &mut |row| {
                has_more = true;
                visit(row)
            })?;
        }
        Ok(())
    }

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
        let result = either!(self, db => db.begin(mode)).and_then(|()| work(self));
        let result = result.and_then(|value| either!(self, db => db.commit()).map(|()| value));
        if result.is_err() {
            either!(self, db => db.roll_back());
        }
        result
    }
}
