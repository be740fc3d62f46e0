//! A blob's row, and reading it.

use lcc_model::Digests;
use lcc_packs::{PackId, RecordLocation};
use lcc_sql::{FromRow, Row};

/// One stored body.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Blob {
    pub id: i64,
    pub digests: Digests,
    /// `None` while the bytes are lost.
    pub location: Option<RecordLocation>,
}

impl FromRow for Blob {
    fn from_row(row: &Row) -> lcc_sql::Result<Self> {
        let (id, digests) = (row.get("id")?, read_digests(row)?);
        let pack = row.get::<Option<i64>>("pack")?.map(PackId);
        let (offset, size) = (row.get("pack_offset")?, row.get("stored_size")?);
        Ok(Self { id, digests, location: pack.map(|pack| RecordLocation { pack, offset, size }) })
    }
}

/// A statement that selects [`Blob`] rows, from `blobs b`.
macro_rules! select_blobs {
    ($rest:literal) => {
        concat!(
            "SELECT b.id, b.sha256, b.md5, b.size, b.pack, b.pack_offset, b.stored_size
             FROM blobs b ",
            $rest
        )
    };
}

pub(crate) use select_blobs;

/// Reads a blob's `sha256`, `md5` and `size`.
pub(crate) fn read_digests(row: &Row) -> lcc_sql::Result<Digests> {
    Ok(Digests { sha256: row.get("sha256")?, md5: row.get("md5")?, size: row.get("size")? })
}

/// The same, from an outer join. `None` if the row has no blob.
pub(crate) fn read_joined_digests(row: &Row) -> lcc_sql::Result<Option<Digests>> {
    let Some(sha256) = row.get("sha256")? else { return Ok(None) };
    Ok(Some(Digests { sha256, md5: row.get("md5")?, size: row.get("size")? }))
}
