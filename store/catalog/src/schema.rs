//! Creating the tables, and checking the format of those that exist.

use lcc_io::NewerFormat;
use lcc_model::Sha256;
use lcc_sql::{Address, Db, Mode, insert};

use crate::Result;

/// The format that this release writes.
const FORMAT: u64 = 1;

/// Each subject's tables. `content` comes last, since its view reads the others' tables.
const SCHEMA: [&str; 10] = [
    include_str!("schema.sql"),
    include_str!("cluster/schema.sql"),
    include_str!("documents/schema.sql"),
    include_str!("maintenance/schema.sql"),
    include_str!("providers/schema.sql"),
    include_str!("queue/schema.sql"),
    include_str!("releases/schema.sql"),
    include_str!("subscriptions/schema.sql"),
    include_str!("tokens/schema.sql"),
    include_str!("content/schema.sql"),
];

/// Creates the tables if there are none. Refuses those that a later release wrote.
pub(crate) fn set_up(db: &Db, address: &Address) -> Result<()> {
    if !db.has_table("cache")? {
        db.transact(Mode::Durable, create)?;
    }
    let found = db.one("SELECT format FROM cache", &[])?;
    if found > FORMAT {
        return Err(NewerFormat { what: address.to_string(), found, known: FORMAT }.into());
    }
    Ok(())
}

fn create(db: &Db) -> Result<()> {
    // Another process may have been quicker.
    if db.has_table("cache")? {
        return Ok(());
    }
    db.define(&SCHEMA.concat())?;
    insert!(
        db,
        cache {
            format: FORMAT,
            id: random_id(),
            epoch: random_id(),
            session_key: Sha256(rand::random()),
        }
    )?;
    Ok(())
}

/// A positive number that no other cache or process will choose.
pub(crate) fn random_id() -> i64 {
    rand::random_range(1..=i64::MAX)
}
