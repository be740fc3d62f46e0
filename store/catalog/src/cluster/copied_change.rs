//! A document or a tombstone on its way to another cache.

use lcc_model::{DocumentUrl, FullSetReason, Headers, ProviderId, ResponseHead};
use lcc_sql::{Db, Row};

use crate::documents::live::{changes, is_live};
use crate::working_set::edit::{Announce, Put, UrlEdit};
use crate::working_set::load::WorkingSet;
use crate::working_set::url_state::{Head, UrlId, Version};
use crate::{Error, Result};

/// How many are read at once.
const STEP: usize = 500;

/// A document's latest change, as the old home has it.
pub(crate) struct CopiedChange {
    pub url: DocumentUrl,
    pub head: Head,
    /// `None` for a tombstone.
    pub version: Option<Version>,
    pub response: Option<ResponseHead>,
}

impl CopiedChange {
    /// Some of a provider's changes after a position, in order. It needs a transaction.
    pub fn after(db: &Db, provider: ProviderId, position: u64) -> Result<Vec<Self>> {
        let sql = concat!(
            "SELECT f.position, h.url_id, v.status, v.final_url, v.headers FROM",
            changes!(),
            "WHERE f.provider = ?1 AND f.position > ?2 AND",
            is_live!(),
            "ORDER BY f.position LIMIT ?3"
        );
        let read = |row: &Row| Ok((row.get("position")?, row.get("url_id")?, read_response(row)?));
        let rows: Vec<(u64, UrlId, _)> = db.all_with(sql, &[&provider, &position, &STEP], read)?;
        let mut set = WorkingSet::read(db, &[provider])?;
        let indexes = set.load_ids(db, rows.iter().map(|(_, url_id, _)| *url_id))?;
        let change = |(position, url_id, response)| {
            let state = &set.urls[*indexes.get(&url_id)?];
            let live = state.documents.iter().map(|it| (&it.head, Some(&it.version)));
            let mut all = live.chain(state.tombstones.iter().map(|head| (head, None)));
            let (head, version) = all.find(|(head, _)| head.position == position)?;
            Some(Self {
                url: state.url.clone(),
                head: head.clone(),
                version: version.cloned(),
                response,
            })
        };
        Ok(rows.into_iter().filter_map(change).collect())
    }

    /// Writes it into the new home.
    pub fn adopt(&self, edit: &mut UrlEdit) -> Result<()> {
        let Head { mime, subtype, set, .. } = &self.head;
        edit.moved_from = Some(self.head.clone());
        match &self.version {
            None => edit.write_tombstone(None, mime, subtype),
            Some(version) => match edit.effects.blobs.acquire(&version.digests) {
                Some(blob) => edit.put(Put {
                    mime,
                    version: Version { blob, lost: false, ..version.clone() },
                    response: self.response.as_ref(),
                    set: *set,
                    announce: Announce::IfChanged,
                }),
                // Its repair is in the queue, and is copied with it.
                None if version.lost => {
                    edit.provider.want_full_set(FullSetReason::CacheCrash);
                    return Ok(());
                }
                None => {
                    let url = &self.url;
                    return Err(Error::Front(format!(
                        "the content of {url} was not copied; run the move again"
                    )));
                }
            },
        }
        Ok(())
    }
}

/// Reads a version's `status`, `final_url` and `headers`.
fn read_response(row: &Row) -> lcc_sql::Result<Option<ResponseHead>> {
    let Some(status) = row.get::<Option<u32>>("status")? else { return Ok(None) };
    let (final_url, headers): (_, Option<_>) = (row.get("final_url")?, row.get("headers")?);
    let headers = Headers::from_stored(headers.unwrap_or_default());
    Ok(Some(ResponseHead { status: status as u16, headers, final_url }))
}
