//! Putting bodies into packs.

use std::collections::{HashMap, hash_map::Entry};
use std::io::{self, Read};
use std::{path::Path, sync::Arc};

use lcc_model::{Digests, Sha256};

use super::record::{self, BLOCK, HEADER, Header};
use super::{Body, Content, Lock, PACK_HEADER, Pack};
use crate::catalog::{Location, PackId};
use crate::disk::At;
use crate::{Result, Store};

/// A pack takes no more records once it is this large. Compaction rewrites one pack at a time.
pub(crate) const FULL: u64 = 64 << 20;

/// A compressed body, ready to be committed.
pub struct Packed {
    sha256: Sha256,
    form: Form,
}

enum Form {
    /// To be appended to the shared pack.
    Record(Vec<u8>),
    /// Too large to wait in memory: it is synced, in a pack of its own.
    Alone { pack: Lock, size: u64 },
}

impl Packed {
    pub(crate) fn stored_size(&self) -> u64 {
        match &self.form {
            Form::Record(record) => record.len() as u64,
            Form::Alone { size, .. } => *size,
        }
    }

    /// The memory that it takes.
    pub fn weight(&self) -> usize {
        match &self.form {
            Form::Record(record) => record.len(),
            Form::Alone { .. } => 0,
        }
    }
}

impl Store {
    /// Whether these bytes are in a pack already, so that compressing them would be wasted.
    pub fn has_bytes(&self, sha256: &Sha256) -> Result<bool> {
        Ok(self.catalog.blob(sha256)?.is_some_and(|blob| blob.location.is_some()))
    }

    /// Compresses a body through bounded memory. A body of up to a mebibyte touches no file.
    pub fn pack(&self, digests: Digests, body: impl Read) -> Result<Packed> {
        self.pack_with(digests, body, record::compress)
    }

    pub(crate) fn pack_with(
        &self,
        digests: Digests,
        mut body: impl Read,
        mut compress: impl FnMut(&[u8]) -> io::Result<Vec<u8>>,
    ) -> Result<Packed> {
        let source = Path::new("a fetched body");
        let mut content = Vec::new();
        self.assemble(digests, |record, number| {
            content.resize((digests.size - number * BLOCK as u64).min(BLOCK as u64) as usize, 0);
            body.read_exact(&mut content).at("read", source)?;
            record::append_block(
                record,
                &digests.sha256,
                number,
                &compress(&content).at("compress", source)?,
            );
            Ok(())
        })
    }

    /// Copies a stored body's blocks, checking each.
    pub(crate) fn repack(&self, mut body: Body) -> Result<Packed> {
        self.assemble(body.digests(), |record, _| body.copy_block(record))
    }

    /// Like [`Self::repack`], but the copy needs no dictionary.
    pub(crate) fn repack_plain(&self, body: Body) -> Result<Packed> {
        match body.dictionary_id() {
            Some(_) => self.pack(body.digests(), &body.into_bytes()?[..]),
            None => self.repack(body),
        }
    }

    fn assemble(
        &self,
        digests: Digests,
        mut append_block: impl FnMut(&mut Vec<u8>, u64) -> Result<()>,
    ) -> Result<Packed> {
        let mut record = vec![0; HEADER];
        let mut spill = Spill { content: &self.content, pack: None, written: 0 };
        for number in 0..digests.size.div_ceil(BLOCK as u64) {
            append_block(&mut record, number)?;
            if number > 0 && record.len() > BLOCK {
                spill.write(&mut record)?;
            }
        }

        let header = Header { digests, stored_size: spill.written + record.len() as u64 };
        let form = if spill.written == 0 {
            record[..HEADER].copy_from_slice(&header.encode());
            Form::Record(record)
        } else {
            spill.write(&mut record)?;
            Form::Alone { pack: spill.finish(&header)?, size: header.stored_size }
        };
        Ok(Packed { sha256: digests.sha256, form })
    }

    pub fn packer(&self) -> Packer {
        Packer { store: self.clone(), open: None }
    }
}

/// A pack for one large record.
struct Spill<'a> {
    content: &'a Content,
    pack: Option<Lock>,
    written: u64,
}

impl Spill<'_> {
    fn pack(&mut self) -> Result<Lock> {
        self.pack.take().map_or_else(|| self.content.create(), Ok)
    }

    fn write(&mut self, bytes: &mut Vec<u8>) -> Result<()> {
        let pack = self.pack()?;
        if let Err(error) = pack.write_at(PACK_HEADER + self.written, bytes) {
            return Err(pack.abandon(error));
        }
        self.pack = Some(pack);
        self.written += bytes.len() as u64;
        bytes.clear();
        Ok(())
    }

    fn finish(mut self, header: &Header) -> Result<Lock> {
        let pack = self.pack()?;
        match pack.write_at(PACK_HEADER, &header.encode()).and_then(|()| pack.sync()) {
            Ok(()) => Ok(pack),
            Err(error) => Err(pack.abandon(error)),
        }
    }
}

/// Appends records to one pack after another, with one sync for each group.
pub struct Packer {
    store: Store,
    /// The pack being filled, and its size.
    open: Option<(Arc<Pack>, u64)>,
}

/// Records that are on disk but not yet in the catalog. Keep it, and the [`Packed`] bodies that it
/// came from, until they are: their locks keep compaction away.
#[derive(Default)]
pub struct Staged {
    locations: HashMap<Sha256, Location>,
    packs: Vec<(PackId, u64)>,
    _lock: Option<Lock>,
}

impl Staged {
    pub(crate) fn location(&self, sha256: &Sha256) -> Option<Location> {
        self.locations.get(sha256).copied()
    }

    pub(crate) fn packs(&self) -> impl Iterator<Item = (PackId, u64)> {
        self.packs.iter().copied()
    }
}

impl Packer {
    /// Makes durable those of `bodies` that the store lacks.
    pub fn stage<'b>(&mut self, bodies: impl IntoIterator<Item = &'b Packed>) -> Result<Staged> {
        let bodies: Vec<_> = bodies.into_iter().collect();
        if bodies.is_empty() {
            return Ok(Staged::default());
        }
        let digests: Vec<_> = bodies.iter().map(|body| body.sha256).collect();
        let known = self.store.catalog.are_packed(&digests)?;
        // A pack of its own is recorded even if it is not needed, so that compaction frees it.
        let needed = |(body, known): &(&Packed, bool)| !known || body.weight() == 0;
        self.stage_all(bodies.into_iter().zip(known).filter(needed).map(|(body, _)| body))
    }

    pub(crate) fn stage_all<'b>(
        &mut self,
        bodies: impl Iterator<Item = &'b Packed>,
    ) -> Result<Staged> {
        let (mut records, mut alone) = (Vec::new(), Vec::new());
        for body in bodies {
            match &body.form {
                Form::Record(record) => records.push((body.sha256, &record[..])),
                Form::Alone { pack, size } => alone.push((body.sha256, pack.id, *size)),
            }
        }
        let mut staged = self.append(records)?;
        for (sha256, pack, size) in alone {
            staged.locations.insert(sha256, Location { pack, offset: PACK_HEADER, size });
            staged.packs.push((pack, PACK_HEADER + size));
        }
        Ok(staged)
    }

    /// Appends whole records and syncs them.
    fn append(&mut self, records: Vec<(Sha256, &[u8])>) -> Result<Staged> {
        if records.is_empty() {
            return Ok(Staged::default());
        }
        let (pack, start) = self.lock()?;
        let most = records.iter().map(|(_, record)| record.len()).sum();
        let (mut locations, mut bytes) = (HashMap::new(), Vec::with_capacity(most));
        for (sha256, record) in records {
            if let Entry::Vacant(vacant) = locations.entry(sha256) {
                let offset = start + bytes.len() as u64;
                vacant.insert(Location { pack: pack.id, offset, size: record.len() as u64 });
                bytes.extend_from_slice(record);
            }
        }
        // After a failed write or sync, nothing is known about the pack's tail: leave it for good.
        if let Err(error) = pack.write_at(start, &bytes).and_then(|()| pack.sync()) {
            return Err(if start == PACK_HEADER { pack.abandon(error) } else { error });
        }
        let size = start + bytes.len() as u64;
        self.open = Some((pack.pack().clone(), size))
            .filter(|_| size < FULL && !self.store.content.is_bucket());
        Ok(Staged { locations, packs: vec![(pack.id, size)], _lock: Some(pack) })
    }

    /// The pack being filled, unless compaction has taken it, and then a new one.
    fn lock(&mut self) -> Result<(Lock, u64)> {
        if let Some((pack, size)) = self.open.take()
            && let Some(lock) = pack.try_lock()?
        {
            return Ok((lock, size));
        }
        Ok((self.store.content.create()?, PACK_HEADER))
    }

    /// Closes the pack being filled if compaction has deleted it: an open file keeps its space.
    pub fn let_go(&mut self) -> Result<()> {
        if let Some((pack, _)) = &self.open
            && self.store.content.read(pack.id)?.is_none()
        {
            self.open = None;
        }
        Ok(())
    }
}
