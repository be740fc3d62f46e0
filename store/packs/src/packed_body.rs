//! Compressing a body into a record, in bounded memory.

use std::io::{self, Read};
use std::path::Path;

use lcc_io::At;
use lcc_model::{Digests, Sha256};

use crate::record::{self, BLOCK, HEADER, Header};
use crate::{Body, PACK_HEADER, PackLock, Packs, Result};

/// A compressed body, ready to be staged by a [`crate::Packer`].
pub struct PackedBody {
    pub(crate) sha256: Sha256,
    pub(crate) form: Form,
}

pub(crate) enum Form {
    /// A record in memory, to be appended to the pack that is being filled.
    Record(Vec<u8>),
    /// A record that is too large to wait in memory. It is already synced, in a pack of its own.
    Alone { pack: PackLock, size: u64 },
}

impl PackedBody {
    /// The digest of the body before compression.
    pub fn sha256(&self) -> Sha256 {
        self.sha256
    }

    /// The size of its record.
    pub fn stored_size(&self) -> u64 {
        match &self.form {
            Form::Record(record) => record.len() as u64,
            Form::Alone { size, .. } => *size,
        }
    }

    /// True if it lies in a pack of its own, and so takes an open file instead of memory.
    pub fn has_own_pack(&self) -> bool {
        matches!(self.form, Form::Alone { .. })
    }
}

impl Packs {
    /// Compresses a body. One of up to a mebibyte touches no file.
    pub fn pack(&self, digests: Digests, body: impl Read) -> Result<PackedBody> {
        self.pack_with(digests, body, record::compress)
    }

    /// Like [`Self::pack`], with the caller's function to compress each block.
    pub fn pack_with(
        &self,
        digests: Digests,
        mut body: impl Read,
        mut compress: impl FnMut(&[u8]) -> io::Result<Vec<u8>>,
    ) -> Result<PackedBody> {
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

    /// Copies a stored body's blocks as they are, checking each.
    pub fn repack(&self, mut body: Body) -> Result<PackedBody> {
        self.assemble(body.digests(), |record, _| body.copy_block(record))
    }

    /// Like [`Self::repack`], but the copy needs no dictionary.
    pub fn repack_plain(&self, body: Body) -> Result<PackedBody> {
        match body.dictionary_id() {
            Some(_) => self.pack(body.digests(), &body.into_bytes()?[..]),
            None => self.repack(body),
        }
    }

    /// Builds a record from its blocks, moving it to a pack of its own once it outgrows one block.
    fn assemble(
        &self,
        digests: Digests,
        mut append_block: impl FnMut(&mut Vec<u8>, u64) -> Result<()>,
    ) -> Result<PackedBody> {
        let mut record = vec![0; HEADER];
        let mut own = OwnPack { packs: self, pack: None, written: 0 };
        for number in 0..digests.size.div_ceil(BLOCK as u64) {
            append_block(&mut record, number)?;
            if number > 0 && record.len() > BLOCK {
                own.write(&mut record)?;
            }
        }

        let header = Header { digests, stored_size: own.written + record.len() as u64 };
        let form = if own.written == 0 {
            record[..HEADER].copy_from_slice(&header.encode());
            Form::Record(record)
        } else {
            own.write(&mut record)?;
            Form::Alone { pack: own.finish(&header)?, size: header.stored_size }
        };
        Ok(PackedBody { sha256: digests.sha256, form })
    }
}

/// The pack for one large record. It is created at the first write.
struct OwnPack<'a> {
    packs: &'a Packs,
    pack: Option<PackLock>,
    written: u64,
}

impl OwnPack<'_> {
    fn take_pack(&mut self) -> Result<PackLock> {
        self.pack.take().map_or_else(|| self.packs.create(), Ok)
    }

    /// Appends `bytes`, and clears them.
    fn write(&mut self, bytes: &mut Vec<u8>) -> Result<()> {
        let pack = self.take_pack()?;
        if let Err(error) = pack.write_at(PACK_HEADER + self.written, bytes) {
            return Err(pack.abandon(error));
        }
        self.pack = Some(pack);
        self.written += bytes.len() as u64;
        bytes.clear();
        Ok(())
    }

    /// Writes the record's header, and syncs the pack.
    fn finish(mut self, header: &Header) -> Result<PackLock> {
        let pack = self.take_pack()?;
        match pack.write_at(PACK_HEADER, &header.encode()).and_then(|()| pack.sync()) {
            Ok(()) => Ok(pack),
            Err(error) => Err(pack.abandon(error)),
        }
    }
}
