//! A batch: the changes that one page of the feed, or one mailed patch, makes to the folder.

use std::collections::HashSet;

use lcc_model::{Change, ChangePage, DocumentUrl, Sha256};
use serde::{Deserialize, Serialize};

use crate::local::name::DocumentKey;

/// The most documents in one batch, which bounds both memory and the staging folder.
pub const BATCH_SIZE: u16 = 2000;

/// The documents to remove and to write. It is stored in the state until it has been applied.
///
/// Removals are made first. A document that is in both lists is moving to another name.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub struct Batch {
    pub removals: Vec<DocumentKey>,
    pub arrivals: Vec<Arrival>,
}

/// A new or changed document, and the body that its file is to hold.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub struct Arrival {
    pub id: DocumentKey,
    pub url: DocumentUrl,
    pub sha256: Sha256,
    pub size: u64,
}

impl Batch {
    /// Keeps the last change of each document, in the feed's order.
    pub fn of(changes: Vec<Change>) -> Self {
        let (mut batch, mut seen) = (Self::default(), HashSet::new());
        for change in changes.into_iter().rev() {
            let id = key_of(&change);
            if !seen.insert(id) {
                continue;
            }
            match change {
                Change::Delete(_) => batch.removals.push(id),
                Change::Put(put) => {
                    batch.arrivals.push(Arrival {
                        id,
                        url: put.url,
                        sha256: put.sha256,
                        size: put.size,
                    });
                }
            }
        }
        batch.arrivals.reverse();
        batch
    }
}

/// Where a page of the feed ends, and when each of its documents changed.
pub struct PageEnd {
    pub cursor: String,
    pub scope: Option<String>,
    pub times: Vec<(DocumentKey, i64)>,
}

impl PageEnd {
    pub fn of(ChangePage { changes, cursor, scope, .. }: &ChangePage) -> Self {
        let times = changes.iter().map(|it| (key_of(it), it.changed_at().as_microsecond()));
        Self { cursor: cursor.clone(), scope: scope.clone(), times: times.collect() }
    }
}

fn key_of(change: &Change) -> DocumentKey {
    match change {
        Change::Put(put) => DocumentKey::of(put.provider, &put.url, &put.mime),
        Change::Delete(gone) => DocumentKey::of(gone.provider, &gone.url, &gone.mime),
    }
}
