//! Undoing the damage that a check found.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use lcc_model::Sha256;

use super::{Damage, Findings};
use crate::catalog::{Blob, Location, PackId};
use crate::content::record::{HEADER, Header, MAGIC};
use crate::content::{Body, Listed, PACK_HEADER, Pack};
use crate::{Result, Store};

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, serde::Serialize)]
pub struct Repaired {
    pub catalog_rebuilt: bool,
    /// Bodies of which a sound copy was found in the packs.
    pub recovered: u64,
    /// Documents that were queued to be fetched again.
    pub queued: u64,
}

impl Store {
    pub fn repair(&self, findings: &Findings) -> Result<Repaired> {
        let mut repaired = Repaired::default();
        let mut damaged = HashMap::new();
        for damage in &findings.damage {
            match damage {
                Damage::Catalog { .. } => repaired.catalog_rebuilt = true,
                Damage::Content { sha256, .. } => {
                    damaged.extend(self.catalog.blob(sha256)?.map(|blob| (*sha256, blob)));
                }
                Damage::Spool { .. } => {}
            }
        }
        if repaired.catalog_rebuilt {
            repaired.queued += self.catalog.mend()?;
        }
        if damaged.is_empty() {
            return Ok(repaired);
        }

        let packs = self.content.list()?;
        for Listed { id, size, .. } in &packs {
            if let Some(pack) = self.content.read_whole(*id)? {
                repaired.recovered += self.recover_from(&pack, *size, &mut damaged)?;
            }
        }
        for blobs in damaged.into_values().collect::<Vec<_>>().chunks(1000) {
            repaired.queued += self
                .catalog
                .write(|tx| blobs.iter().map(|blob| tx.lose(blob)).sum::<Result<u64>>())?;
        }
        self.forget_missing_packs()?;
        Ok(repaired)
    }

    /// Copies out each sound record of a damaged blob, and points the catalog at the copy.
    fn recover_from(
        &self,
        pack: &Arc<Pack>,
        size: u64,
        damaged: &mut HashMap<Sha256, Blob>,
    ) -> Result<u64> {
        let (mut packer, mut recovered) = (self.packer(), 0);
        let mut offset = PACK_HEADER;
        while let Some((header, location)) = next_record(pack, offset, size)? {
            offset = location.offset + location.size;
            let Some(blob) = damaged.get(&header.digests.sha256) else { continue };
            let open = || self.open_record(pack.clone(), location, blob.digests);
            if open().and_then(Body::verify).is_ok() {
                let copy = self.repack_plain(open()?)?;
                let staged = packer.stage_all([&copy].into_iter())?;
                self.catalog.write(|tx| {
                    tx.record_packs(&staged)?;
                    tx.move_to_staged(blob, &staged)
                })?;
                damaged.remove(&header.digests.sha256);
                recovered += 1;
            }
        }
        Ok(recovered)
    }

    fn forget_missing_packs(&self) -> Result<()> {
        let recorded: Vec<PackId> = self.catalog.read(|db| db.all("SELECT id FROM packs", &[]))?;
        let present: HashSet<_> =
            self.content.list()?.into_iter().map(|listed| listed.id).collect();
        for id in recorded.into_iter().filter(|id| !present.contains(id)) {
            self.catalog.write(|tx| tx.retire_pack(id, false))?;
        }
        Ok(())
    }
}

/// The first sound record header in `from..end`, searching past any damage.
pub(super) fn next_record(
    pack: &Pack,
    mut from: u64,
    end: u64,
) -> Result<Option<(Header, Location)>> {
    let mut window = HEADER;
    while from < end {
        let bytes = pack.read_at(from, window)?;
        let starts = bytes.windows(MAGIC.len()).enumerate().filter(|(_, start)| start == MAGIC);
        let mut headers =
            starts.filter_map(|(at, _)| Some((at, Header::decode(&bytes[at..]).ok()?)));
        if let Some((at, header)) = headers.next() {
            let location =
                Location { pack: pack.id, offset: from + at as u64, size: header.stored_size };
            return Ok(Some((header, location)));
        }
        from += (window - HEADER + 1) as u64;
        window = 64 << 10;
    }
    Ok(None)
}
