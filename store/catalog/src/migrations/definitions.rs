//! Picking single definitions out of a format's `CREATE` statements, so that a step repeats none.

use lcc_sql::{Db, Error, Result};

/// The statements of one format, without comments and each on one line.
pub(super) struct Definitions(Vec<String>);

impl Definitions {
    pub fn parse(sql: &str) -> Self {
        let code = sql.lines().map(|line| line.split_once("--").map_or(line, |(code, _)| code));
        let words: Vec<_> = code.flat_map(str::split_whitespace).collect();
        Self(words.join(" ").split(';').map(|statement| statement.trim().into()).collect())
    }

    /// Creates a table or a view, without its indexes.
    pub fn create(&self, db: &Db, name: &str) -> Result<()> {
        db.define(self.find(name)?)
    }

    /// Builds those indexes of a table that it does not have yet.
    pub fn create_indexes(&self, db: &Db, table: &str) -> Result<()> {
        let on_table = format!(" ON {table} (");
        let indexes = self.0.iter().filter(|it| it.contains(" INDEX ") && it.contains(&on_table));
        indexes
            .map(|index| index.replacen(" INDEX ", " INDEX IF NOT EXISTS ", 1))
            .try_for_each(|index| db.define(&index))
    }

    /// Adds a column to a table that was made without it.
    pub fn add_column(&self, db: &Db, table: &str, column: &str) -> Result<()> {
        let definition = self.column(table, column)?;
        db.define(&format!("ALTER TABLE {table} ADD COLUMN {definition}"))
    }

    fn find(&self, name: &str) -> Result<&str> {
        let starts = [format!("CREATE TABLE {name} "), format!("CREATE VIEW {name} ")];
        let found = self.0.iter().find(|it| starts.iter().any(|start| it.starts_with(start)));
        found.map(String::as_str).ok_or_else(|| undefined(name))
    }

    /// A column's definition, which must have no comma or parenthesis.
    fn column(&self, table: &str, column: &str) -> Result<&str> {
        let (start, mut parts) = (format!("{column} "), self.find(table)?.split(['(', ',', ')']));
        let found = parts.find(|part| part.trim_start().starts_with(&start));
        found.map(str::trim).ok_or_else(|| undefined(column))
    }
}

fn undefined(name: &str) -> Error {
    Error::Rejected(format!("the schema does not define {name}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_comment_is_no_part_of_a_definition() {
        let definitions = Definitions::parse(
            "-- Tides; by port.
             CREATE TABLE tides (
                 port    TEXT PRIMARY KEY,            -- its name, height aside
                 height  INTEGER NOT NULL DEFAULT 0   -- in cm; never negative
             );",
        );
        let height = definitions.column("tides", "height").unwrap();
        assert_eq!(height, "height INTEGER NOT NULL DEFAULT 0");
        assert!(definitions.find("tide").is_err());
    }
}
