//! SQLite and PostgreSQL behind one blocking interface. It knows no table.
//!
//! A statement is written once, in SQL that both engines accept, with its parameters as `?1`, `?2`
//! and so on. Only locking, notifications and housekeeping differ between the engines.
//!
//! - [`Db`] is one connection, and [`Pool`] lends several.
//! - [`Param`] and [`Column`] say how a type is written to a column and read back.
//! - [`Row`] reads a result by its columns' names, and [`insert!`] writes one by them.
//! - [`Batch`] reads or writes many rows in one round trip, which [`Asked`] queries can share.
//! - [`Presence`] shows other processes that this one is alive.
//! - [`Error`] tells an outage from a statement that can never succeed.

mod batch;
mod batch_statements;
mod db;
mod error;
mod insert;
mod options;
pub mod other_users;
mod pool;
mod postgres;
mod presence;
mod row;
mod row_buffer;
mod schema_lock;
mod sqlite;
#[cfg(feature = "count-steps")]
pub mod steps;
mod value;

pub use batch::{Batch, Emit, Rows};
pub use batch_statements::Asked;
pub use db::{Address, Db};
pub use error::{Error, Result};
pub use insert::RawRows;
pub use options::{Mode, OpenAs};
pub use pool::Pool;
pub use postgres::{Postgres, PostgresAddress};
pub use presence::Presence;
pub use row::{FromRow, Row};
pub use schema_lock::{FileLock, LockKind, SessionLock};
pub use sqlite::{Checkpoints, Sqlite};
pub use value::{Column, MAX_KEY, Param, Params, Value, long_url};
