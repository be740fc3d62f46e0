//! One connection, to either engine.

use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::{cell::Cell, fmt, ops::ControlFlow, path::PathBuf};

use jiff::Timestamp;

use crate::row::Visit;
use crate::{Error, FromRow, Mode, OpenAs, Params, Postgres, PostgresAddress, Result, Row, Sqlite};

/// The server's time, as a column holds it.
const POSTGRES_CLOCK: &str = "(EXTRACT(EPOCH FROM clock_timestamp()) * 1000000)::bigint";

/// How many rows of a long result PostgreSQL sends at a time.
const ROWS_AT_ONCE: usize = 1024;

/// Where a database is. Its `Display` form shows no password.
#[derive(Clone)]
pub enum Address {
    Sqlite(PathBuf),
    Postgres(Box<PostgresAddress>),
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Sqlite(file) => file.display().fmt(f),
            Self::Postgres(address) => address.fmt(f),
        }
    }
}

/// One connection. Every call blocks.
#[expect(clippy::large_enum_variant, reason = "a process has few, and seldom moves one")]
pub enum Db {
    Sqlite(Sqlite),
    Postgres(Postgres),
}

/// Makes the same call on whichever engine this is.
macro_rules! either {
    ($self:ident, $db:ident => $call:expr) => {
        match $self {
            Db::Sqlite($db) => $call,
            Db::Postgres($db) => $call,
        }
    };
}

impl Db {
    pub fn open(address: &Address, open_as: OpenAs) -> Result<Self> {
        match address {
            Address::Sqlite(file) => Sqlite::open(file, open_as).map(Self::Sqlite),
            Address::Postgres(address) => Postgres::open(address, open_as).map(Self::Postgres),
        }
    }

    /// Opens the connection through which a process writes, and runs `set_up` on it. On SQLite,
    /// `set_up` waits for other writers as long as a command does, even in a server.
    pub fn open_to_write<E: From<Error>>(
        address: &Address,
        open_as: OpenAs,
        set_up: impl FnOnce(&Self) -> Result<(), E>,
    ) -> Result<Self, E> {
        let Address::Sqlite(file) = address else {
            let db = Self::open(address, open_as)?;
            set_up(&db)?;
            db.postgres().map(Postgres::prepare_to_write).transpose()?;
            return Ok(db);
        };
        let sqlite = Sqlite::open(file, OpenAs::Command)?;
        sqlite.prepare_to_write()?;
        let mut db = Self::Sqlite(sqlite);
        set_up(&db)?;
        Sqlite::sync_log(file)?;
        if let Self::Sqlite(sqlite) = &mut db {
            sqlite.set_busy_timeout(open_as)?;
        }
        Ok(db)
    }

    /// The SQLite connection, if this is one, for work that only SQLite needs.
    pub fn sqlite(&self) -> Option<&Sqlite> {
        if let Self::Sqlite(db) = self { Some(db) } else { None }
    }

    /// The PostgreSQL connection, if this is one, for work that only PostgreSQL needs.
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
                "SELECT COUNT(*) FROM pg_tables
                 WHERE schemaname = current_schema() AND tablename::text = ?1"
            }
        };
        self.one(sql, &[&name])
    }

    /// The time by the one clock that all processes share.
    pub fn now(&self) -> Result<Timestamp> {
        match self {
            Self::Sqlite(_) => Ok(Timestamp::now()),
            Self::Postgres(_) => self.one(&format!("SELECT {POSTGRES_CLOCK}"), &[]),
        }
    }

    /// [`Self::one`] and [`Self::now`], in one round trip. `T` must read its columns by name.
    pub fn one_with_time<T: FromRow>(&self, sql: &str) -> Result<(T, Timestamp)> {
        if self.sqlite().is_some() {
            return Ok((self.one(sql, &[])?, self.now()?));
        }
        let timed = format!("SELECT found.*, {POSTGRES_CLOCK} AS now FROM ({sql}) found");
        let read = |row: &Row| Ok((T::from_row(row)?, row.get("now")?));
        self.all_with(&timed, &[], read)?.pop().ok_or_else(|| no_row(sql))
    }

    /// Runs a statement, and returns the number of rows that it changed.
    pub fn count(&self, sql: &str, params: Params) -> Result<usize> {
        either!(self, db => db.execute(sql, params))
    }

    /// Runs a statement. In a transaction on PostgreSQL it does not wait for the answer, so its
    /// error may be reported by a later call, at the latest by the commit.
    pub fn execute(&self, sql: &str, params: Params) -> Result<()> {
        match self {
            Self::Sqlite(db) => db.execute(sql, params).map(drop),
            Self::Postgres(db) => db.send(sql, params),
        }
    }

    /// Calls `visit` for each row of a query.
    pub fn each(&self, sql: &str, params: Params, visit: Visit) -> Result<()> {
        either!(self, db => db.each(sql, params, visit))
    }

    /// Calls `visit` for the rows of a query until it has had enough, with few rows in memory at
    /// once. It needs a transaction. `most` is how many rows the query can have.
    pub fn each_until(
        &self,
        sql: &str,
        params: Params,
        most: usize,
        mut visit: impl FnMut(&Row) -> Result<ControlFlow<()>>,
    ) -> Result<()> {
        if let Self::Sqlite(db) = self {
            return db.each_until(sql, params, &mut visit);
        }
        let (rows, has_enough) = (Cell::new(0), Cell::new(false));
        let mut take = |row: &Row| {
            rows.set(rows.get() + 1);
            has_enough.set(has_enough.get() || visit(row)?.is_break());
            Ok(())
        };
        if most <= ROWS_AT_ONCE {
            return self.each(sql, params, &mut take);
        }
        // A prepared FETCH keeps the columns of its first cursor, so each query has its own name.
        let name = format!("rows_{:x}", BuildHasherDefault::<DefaultHasher>::new().hash_one(sql));
        self.execute(&format!("DECLARE {name} NO SCROLL CURSOR FOR {sql}"), params)?;
        loop {
            self.each(&format!("FETCH {ROWS_AT_ONCE} FROM {name}"), &[], &mut take)?;
            if rows.take() < ROWS_AT_ONCE || has_enough.get() {
                return self.execute(&format!("CLOSE {name}"), &[]);
            }
        }
    }

    /// Calls `visit` for every row of a table, in bounded memory. It needs a transaction, in which
    /// each table can be scanned only once.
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

    /// Every row of a query.
    pub fn all<T: FromRow>(&self, sql: &str, params: Params) -> Result<Vec<T>> {
        self.all_with(sql, params, T::from_row)
    }

    /// Every row of a query, as `read` makes it. For types that cannot implement [`FromRow`],
    /// because they belong to another crate.
    pub fn all_with<T>(
        &self,
        sql: &str,
        params: Params,
        read: impl Fn(&Row) -> Result<T>,
    ) -> Result<Vec<T>> {
        let mut all = Vec::new();
        self.each(sql, params, &mut |row| {
            all.push(read(row)?);
            Ok(())
        })?;
        Ok(all)
    }

    /// The row of a query that has one or none.
    pub fn optional<T: FromRow>(&self, sql: &str, params: Params) -> Result<Option<T>> {
        Ok(self.all(sql, params)?.pop())
    }

    /// The row of a query that always has one.
    pub fn one<T: FromRow>(&self, sql: &str, params: Params) -> Result<T> {
        self.optional(sql, params)?.ok_or_else(|| no_row(sql))
    }

    /// Runs `work` in a transaction, which commits only if `work` succeeds.
    pub fn transact<T, E: From<Error>>(
        &self,
        mode: Mode,
        work: impl FnOnce(&Self) -> Result<T, E>,
    ) -> Result<T, E> {
        let attempt = || {
            either!(self, db => db.begin(mode))?;
            let value = work(self)?;
            match self {
                Self::Sqlite(db) => db.commit()?,
                Self::Postgres(db) => db.commit(mode)?,
            }
            Ok(value)
        };
        let result = attempt();
        if result.is_err() {
            either!(self, db => db.roll_back());
        }
        result
    }
}

fn no_row(sql: &str) -> Error {
    Error::Damaged(format!("no row for: {sql}"))
}
