//! Appending records to packs.

use std::collections::{HashMap, hash_map::Entry};
use std::sync::Arc;

use lcc_model::Sha256;

use crate::packed_body::Form;
use crate::{PACK_HEADER, Pack, PackId, PackLock, PackedBody, Packs, RecordLocation, Result};

/// A pack takes no more records once it is this large. Compaction rewrites one pack at a time.
pub const FULL_PACK: u64 = 64 << 20;

/// Appends records to one pack after another, with one sync for each group.
pub struct Packer {
    packs: Packs,
    /// The pack being filled, and its size.
    open: Option<(Arc<Pack>, u64)>,
}

/// Records that are on disk but not yet in the catalog. Keep it, and each [`PackedBody`] that it
/// came from, until they are: their locks keep compaction away.
#[derive(Default)]
pub struct StagedRecords {
    locations: HashMap<Sha256, RecordLocation>,
    packs: Vec<(PackId, u64)>,
    _lock: Option<PackLock>,
    _bodies: Vec<PackedBody>,
}

impl StagedRecords {
    /// Each body's digest, with where its record was written.
    pub fn locations(&self) -> impl Iterator<Item = (Sha256, RecordLocation)> {
        self.locations.iter().map(|(sha256, location)| (*sha256, *location))
    }

    /// Each pack that was written to, with its size after that.
    pub fn packs(&self) -> impl Iterator<Item = (PackId, u64)> {
        self.packs.iter().copied()
    }

    /// Takes ownership of the staged bodies, so that their packs stay locked as long as this lasts.
    pub fn keeping(self, bodies: Vec<PackedBody>) -> Self {
        Self { _bodies: bodies, ..self }
    }
}

impl Packer {
    pub fn new(packs: Packs) -> Self {
        Self { packs, open: None }
    }

    /// Writes these bodies, and makes them durable.
    pub fn stage<'b>(
        &mut self,
        bodies: impl IntoIterator<Item = &'b PackedBody>,
    ) -> Result<StagedRecords> {
        let (mut records, mut alone) = (Vec::new(), Vec::new());
        for body in bodies {
            match &body.form {
                Form::Record(record) => records.push((body.sha256, &record[..])),
                Form::Alone { pack, size } => alone.push((body.sha256, pack.id, *size)),
            }
        }
        let mut staged = self.append(records)?;
        for (sha256, pack, size) in alone {
            staged.locations.insert(sha256, RecordLocation { pack, offset: PACK_HEADER, size });
            staged.packs.push((pack, PACK_HEADER + size));
        }
        Ok(staged)
    }

    /// Appends whole records and syncs them.
    fn append(&mut self, records: Vec<(Sha256, &[u8])>) -> Result<StagedRecords> {
        if records.is_empty() {
            return Ok(StagedRecords::default());
        }
        let (pack, start) = self.lock()?;
        let most = records.iter().map(|(_, record)| record.len()).sum();
        let (mut locations, mut bytes) = (HashMap::new(), Vec::with_capacity(most));
        for (sha256, record) in records {
            if let Entry::Vacant(vacant) = locations.entry(sha256) {
                let offset = start + bytes.len() as u64;
                vacant.insert(RecordLocation { pack: pack.id, offset, size: record.len() as u64 });
                bytes.extend_from_slice(record);
            }
        }
        // After a failed write or sync, nothing is known about the pack's tail: leave it for good.
        if let Err(error) = pack.write_at(start, &bytes).and_then(|()| pack.sync()) {
            return Err(if start == PACK_HEADER { pack.abandon(error) } else { error });
        }
        let size = start + bytes.len() as u64;
        self.open = Some((pack.pack().clone(), size))
            .filter(|_| size < FULL_PACK && !self.packs.is_bucket());
        Ok(StagedRecords {
            locations,
            packs: vec![(pack.id, size)],
            _lock: Some(pack),
            _bodies: Vec::new(),
        })
    }

    /// Locks the pack being filled, or a new one if compaction has taken that. Also returns its size.
    fn lock(&mut self) -> Result<(PackLock, u64)> {
        if let Some((pack, size)) = self.open.take()
            && let Some(lock) = pack.try_lock()?
        {
            return Ok((lock, size));
        }
        Ok((self.packs.create()?, PACK_HEADER))
    }

    /// Closes the pack being filled if compaction has deleted it: an open file keeps its space.
    pub fn close_if_deleted(&mut self) -> Result<()> {
        if let Some((pack, _)) = &self.open
            && self.packs.read(pack.id)?.is_none()
        {
            self.open = None;
        }
        Ok(())
    }
}
