//! Errors tell an outage from a statement that can never succeed, on both engines.

use lcc_sql::{Address, Db, Error, Mode, OpenAs, PostgresAddress, insert};

/// A new database: a file in `folder`, or a schema of its own under `LCC_TEST_POSTGRES`.
fn new_address(folder: &std::path::Path) -> Address {
    let postgres = |url: &str| Address::Postgres(Box::new(PostgresAddress::parse(url).unwrap()));
    let Ok(url) = std::env::var("LCC_TEST_POSTGRES") else {
        return Address::Sqlite(folder.join("test.sqlite"));
    };
    let schema = format!("test_{}", rand::random::<u64>());
    let server = Db::open(&postgres(&url), OpenAs::Command).unwrap();
    server.define(&format!("CREATE SCHEMA {schema}")).unwrap();
    postgres(&format!("{url}?options=-csearch_path%3D{schema}"))
}

#[test]
fn a_statement_that_will_always_fail_is_no_outage() {
    let folder = tempfile::tempdir().unwrap();
    let db = Db::open(&new_address(folder.path()), OpenAs::Command).unwrap();
    db.define("CREATE TABLE tides (port TEXT PRIMARY KEY, height INTEGER NOT NULL)").unwrap();
    insert!(db, tides { port: "Brest", height: 3 }).unwrap();

    for failed in [
        insert!(db, tides { port: "Brest", height: 4 }),
        insert!(db, tides { port: "Calais" }),
        insert!(db, tides { harbour: "Dover" }),
        db.execute("NOT SQL", &[]),
        // On PostgreSQL, this one is reported only by the commit.
        db.transact(Mode::Durable, |db| insert!(db, tides { port: "Brest", height: 5 })),
    ] {
        assert!(matches!(failed, Err(Error::Rejected(_))), "{failed:?}");
    }
    assert_eq!(db.all::<u32>("SELECT height FROM tides", &[]).unwrap(), [3]);
}

#[test]
fn a_database_that_cannot_be_reached_is_an_outage() {
    let closed = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
    let url = PostgresAddress::parse(&format!("postgres://lcc@{closed}/lcc")).unwrap();
    let folder = tempfile::tempdir().unwrap();
    let no_folder = Address::Sqlite(folder.path().join("gone/test.sqlite"));

    for address in [Address::Postgres(Box::new(url)), no_folder] {
        assert!(Db::open(&address, OpenAs::Command).is_err_and(|error| error.is_outage()));
    }
}
