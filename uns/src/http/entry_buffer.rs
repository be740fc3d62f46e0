//! Entries that wait until it is known how to check them. Beyond one batch, they wait on disk.

use std::{collections::VecDeque, fs::File, io, os::unix::fs::FileExt, sync::Arc};

use lcc_io::unblock;
use lcc_model::{Code, Entry, ProviderId, Refusal, units};

use crate::spool::Reservation;
use crate::{Intake, submission::BatchMemory};

/// How many bytes of entries are held in memory.
const BATCH_BYTES: usize = 512 << 10;

/// A first-in, first-out buffer of one set's entries.
pub struct EntryBuffer {
    intake: Intake,
    provider: ProviderId,
    /// The file's share of the spool's limit.
    room: Reservation,
    file: Option<Arc<File>>,
    /// Where each batch in the file starts, and its length.
    written: VecDeque<(u64, usize)>,
    file_size: u64,
    /// The latest entries, which are not in the file.
    batch: Vec<Entry>,
    batch_bytes: usize,
    memory: BatchMemory,
}

impl EntryBuffer {
    pub fn new(intake: &Intake, provider: ProviderId) -> Self {
        Self {
            intake: intake.clone(),
            provider,
            room: intake.spool.reservation(provider),
            file: None,
            written: VecDeque::new(),
            file_size: 0,
            batch: Vec::new(),
            batch_bytes: 0,
            memory: BatchMemory::new(intake, provider),
        }
    }

    pub async fn put(&mut self, entry: Entry) -> Result<(), Refusal> {
        let text: usize = entry.attributes().map(|(_, value)| value.len()).sum();
        self.batch_bytes += size_of::<Entry>() + text;
        self.memory.add(size_of::<Entry>() + text);
        self.batch.push(entry);
        let is_full = self.batch_bytes > BATCH_BYTES || self.memory.is_spent();
        if is_full { self.write_batch().await } else { Ok(()) }
    }

    /// The next entries, in the order in which they were put.
    pub async fn take(&mut self) -> Result<Option<Vec<Entry>>, Refusal> {
        let Some((file, (offset, length))) = self.file.clone().zip(self.written.pop_front()) else {
            return Ok(Some(std::mem::take(&mut self.batch)).filter(|batch| !batch.is_empty()));
        };
        let read = unblock(move || {
            let mut bytes = vec![0; length];
            file.read_exact_at(&mut bytes, offset)?;
            Ok(serde_json::from_slice(&bytes)?)
        });
        read.await.map(Some).map_err(unusable)
    }

    async fn write_batch(&mut self) -> Result<(), Refusal> {
        let bytes = serde_json::to_vec(&self.batch).map_err(|error| unusable(error.into()))?;
        (self.batch, self.batch_bytes) = Default::default();
        self.memory = BatchMemory::new(&self.intake, self.provider);
        let offset = self.file_size;
        self.file_size += bytes.len() as u64;
        self.written.push_back((offset, bytes.len()));

        // The other half of the provider's share is for the checked set.
        let limit = self.intake.spool.share() / 2;
        if self.file_size > limit {
            let limit = units::size(limit);
            let reason = format!(
                "a set in JSON may take a quarter of intake.spool_max, {limit}; split it, or send XML"
            );
            return Err(Refusal::new(Code::TOO_LARGE, reason));
        }
        if !self.room.grow(bytes.len() as u64) {
            return Err(self.intake.spool.no_room());
        }
        let file = match &mut self.file {
            Some(file) => file.clone(),
            none => none
                .insert(self.intake.spool.scratch_file().await.map_err(unusable)?.into())
                .clone(),
        };
        unblock(move || file.write_all_at(&bytes, offset)).await.map_err(unusable)
    }
}

/// Logs an error of the disk, and tells the provider to try again later.
fn unusable(error: io::Error) -> Refusal {
    tracing::error!(%error, "a set is refused: its entries cannot be kept in the spool's folder");
    Refusal::new(Code::TRY_LATER, "the cache cannot use its disk; try again later")
}
