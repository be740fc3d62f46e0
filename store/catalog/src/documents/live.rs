//! Walking the feed's rows that still count: those at which their document's head stands.

use jiff::Timestamp;
use lcc_model::ProviderId;
use lcc_sql::{Db, from_row};

use crate::working_set::url_state::UrlId;
use crate::{Result, SetNumber};

/// The tables from which to select changes in feed order: `feed f`, with `heads h`, `urls u` and the
/// current version `v`. The statement needs [`is_live!`] among its conditions.
macro_rules! changes {
    () => {
        " feed f LEFT JOIN heads h ON h.id = f.document LEFT JOIN urls u ON u.id = h.url_id
          LEFT JOIN document_versions v ON v.id = h.version "
    };
}

/// The condition that a row of [`changes!`] has not been superseded. It is written so that the joins
/// stay outer ones, whose order no planner changes.
macro_rules! is_live {
    () => {
        " COALESCE(h.position, 0) = f.position "
    };
}
pub(crate) use {changes, is_live};

/// What a pass over a provider's documents needs to know of each, to tell whether to load it.
pub(crate) struct LiveHead {
    pub position: u64,
    pub url_id: UrlId,
    pub set: SetNumber,
    pub confirmed_at: Timestamp,
}

from_row!(LiveHead { position, url_id, set: set_number, confirmed_at });

impl LiveHead {
    /// Some of a provider's live documents, in feed order.
    pub fn after(db: &Db, provider: ProviderId, position: u64, limit: usize) -> Result<Vec<Self>> {
        let sql = concat!(
            "SELECT f.position, h.url_id, h.set_number, h.confirmed_at FROM",
            changes!(),
            "WHERE f.provider = ?1 AND f.position > ?2 AND f.is_removal = 0 AND",
            is_live!(),
            "ORDER BY f.position LIMIT ?3"
        );
        Ok(db.all(sql, &[&provider, &position, &limit])?)
    }
}
