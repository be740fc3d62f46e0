//! Looking blobs up.

use lcc_model::{ProviderId, Sha256};
use lcc_packs::DictionaryId;

use crate::content::blob::select_blobs;
use crate::content::digest_index::{catch_up_digests, find_blob, find_blobs};
use crate::migrations::format1;
use crate::{Blob, ContentHandle, FreeGeneration, Result};

impl ContentHandle {
    /// The blob with this digest, garbage included.
    pub fn blob(&self, sha256: &Sha256) -> Result<Option<Blob>> {
        self.0.read(|db| match self.0.format() {
            1 => Ok(format1::blob_with_digest(db, sha256)?),
            _ => find_blob(db, self.0.digests(), sha256),
        })
    }

    pub fn numbered_blob(&self, id: i64) -> Result<Option<Blob>> {
        self.0.optional(select_blobs!("WHERE b.id = ?1"), &[&id])
    }

    /// The blob with this digest, if something holds it: anything, or a thing of these providers.
    pub fn held_blob(&self, sha256: &Sha256, among: Option<&[ProviderId]>) -> Result<Option<Blob>> {
        self.0.read(|db| {
            let Some(blob) = find_blob(db, self.0.digests(), sha256)? else { return Ok(None) };
            let Some(providers) = among else {
                let sql = "SELECT COUNT(*) FROM garbage WHERE blob = ?1";
                return Ok((!db.one::<bool>(sql, &[&blob.id])?).then_some(blob));
            };
            for provider in providers {
                let sql = "SELECT provider FROM holders WHERE blob = ?1 AND provider = ?2 LIMIT 1";
                if db.optional::<ProviderId>(sql, &[&blob.id, provider])?.is_some() {
                    return Ok(Some(blob));
                }
            }
            Ok(None)
        })
    }

    /// For each digest, whether its bytes are in a pack.
    pub fn are_packed(&self, digests: &[Sha256]) -> Result<Vec<bool>> {
        let found = self.0.read(|db| {
            catch_up_digests(db, self.0.digests())?;
            find_blobs(db, self.0.digests(), digests)
        })?;
        Ok(digests
            .iter()
            .map(|sha256| found.get(sha256).is_some_and(|blob| blob.location.is_some()))
            .collect())
    }

    /// The bytes of a dictionary. `None` if it is missing or damaged.
    pub fn dictionary(&self, id: DictionaryId) -> Result<Option<Vec<u8>>> {
        let sql = "SELECT sha256, bytes FROM dictionaries WHERE id = ?1";
        let row: Option<(Sha256, Vec<u8>)> = self.0.optional(sql, &[&id])?;
        Ok(row.filter(|(sha256, bytes)| Sha256::of(bytes) == *sha256).map(|(_, bytes)| bytes))
    }

    /// A value that stays the same while this process frees no content. `None` during a commit that
    /// frees some, and where other servers share the catalog.
    pub fn free_generation(&self) -> Option<FreeGeneration> {
        self.0.free_generation().filter(|_| !self.0.is_shared())
    }
}
