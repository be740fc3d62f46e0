//! Deleting old tombstones from the feed of Markdown.

use lcc_sql::batch;

use crate::Result;
use crate::transaction::Transaction;

/// Deletes the tombstones up to a position.
pub(crate) fn purge_text_tombstones(tx: &mut Transaction, through: u64) -> Result<()> {
    tx.totals.text_purged_through = tx.totals.text_purged_through.max(through);
    let tombstones = "FROM text_feed WHERE is_removal = 1 AND position <= ?1";
    let sql = format!(
        "UPDATE texts SET position = NULL WHERE document IN (SELECT document {tombstones})"
    );
    tx.db.execute(&sql, &[&through])?;
    Ok(tx.db.execute(&format!("DELETE {tombstones}"), &[&through])?)
}

/// Deletes what is left of removed documents whose heads are about to go.
pub(crate) fn forget_texts(
    tx: &mut Transaction,
    documents: impl Iterator<Item = u64>,
) -> Result<()> {
    let (documents, mut positions): (Vec<_>, Vec<u64>) = (documents.collect(), Vec::new());
    let sql = "SELECT position FROM texts WHERE document = ?1 AND position IS NOT NULL";
    tx.db.each_for(sql, batch!(for id in &documents => { id: id }), &mut |_, row| {
        positions.push(row.get("position")?);
        Ok(())
    })?;
    let purged = &mut tx.totals.text_purged_through;
    *purged = positions.iter().copied().fold(*purged, u64::max);
    tx.db.delete_all("text_feed", batch!(for at in positions => { position: at }))?;
    Ok(tx.db.delete_all("texts", batch!(for id in documents => { document: id }))?)
}
