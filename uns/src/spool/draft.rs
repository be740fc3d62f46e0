//! Writing a set to the spool.

use std::os::unix::fs::FileExt;

use jiff::Timestamp;
use lcc_io::{At, FileError, files};
use lcc_model::{Code, Notice, Prefix, ProviderId, Refusal, SetKind, units};
use tempfile::NamedTempFile;

use super::name::{DRAFT_EXTENSION, Name};
use super::{Reservation, Spool, format};

/// A set that is still arriving. Dropping it deletes its file.
pub struct Draft {
    spool: Spool,
    provider: ProviderId,
    within: Option<Prefix>,
    count: u64,
    size: u64,
    /// The file's share of the spool's limit, or the refusal once the spool has run out of room; the set is
    /// then only measured, to learn whether it could fit another time.
    room: Result<Reservation, Refusal>,
    file: Option<NamedTempFile>,
}

impl Spool {
    /// Begins a set. Its file is made by the first write.
    pub fn draft(&self, provider: ProviderId, within: Option<&Prefix>) -> Draft {
        let (room, size) =
            (self.reservation(provider), format::header(SetKind::Full, within, 0).len());
        Draft {
            spool: self.clone(),
            provider,
            within: within.cloned(),
            count: 0,
            size: size as u64,
            room: Ok(room),
            file: None,
        }
    }
}

impl Draft {
    /// Writes a batch of notices as one frame. It blocks.
    pub fn append(&mut self, notices: &[Notice]) -> Result<(), Refusal> {
        let frame = format::frame(self.count, notices);
        let offset = self.size;
        self.count += notices.len() as u64;
        self.size += frame.len() as u64;
        if self.size > self.spool.share() {
            let share = units::size(self.spool.share());
            let reason = format!(
                "the set is larger than a provider's half of intake.spool_max, {share}; split it"
            );
            return Err(Refusal::new(Code::TOO_LARGE, reason));
        }
        let Ok(room) = &mut self.room else { return Ok(()) };
        if !room.grow(frame.len() as u64) {
            // The cause is found first, since deleting the file makes room again.
            self.room = Err(self.spool.no_room());
            self.file = None;
            return Ok(());
        }
        self.write_at(offset, &frame).map_err(unwritable)
    }

    fn write_at(&mut self, offset: u64, bytes: &[u8]) -> Result<(), FileError> {
        let folder = &self.spool.0.folder;
        let file = match &mut self.file {
            Some(file) => file,
            none => {
                let file = NamedTempFile::with_suffix_in(format!(".{DRAFT_EXTENSION}"), folder);
                none.insert(file.at("create a file in", folder)?)
            }
        };
        file.as_file().write_all_at(bytes, offset).at("write", file.path())
    }

    /// Makes the set durable, and hands it to the replay. `now` is by the catalog's clock.
    pub fn publish(mut self, kind: SetKind, now: Timestamp, tag: i64) -> Result<Name, Refusal> {
        if let Err(refusal) = self.room {
            tracing::warn!(provider = %self.provider, reason = refusal.reason, "a set is refused");
            return Err(refusal);
        }
        let header = format::header(kind, self.within.as_ref(), self.count);
        self.write_at(0, &header).map_err(unwritable)?;
        let name = self.spool.new_name(self.provider, now, tag.cast_unsigned());
        let path = self.spool.path(&name);
        let keep = |file: NamedTempFile| {
            file.as_file().sync_data().at("sync", file.path())?;
            let mut kept = tempfile::TempPath::try_from_path(&path).at("name", &path)?;
            file.persist(&path).map_err(|error| error.error).at("name", &path)?;
            // If this fails the set is refused, and `kept` deletes it.
            files::sync_folder(&self.spool.0.folder)?;
            kept.disable_cleanup(true);
            Ok(())
        };
        if let Some(file) = self.file.take() {
            keep(file).map_err(unwritable)?;
        }
        self.spool.insert(name, kind == SetKind::Full, self.count, self.room?);
        Ok(name)
    }
}

/// Logs an error of the disk, and tells the provider to try again later.
fn unwritable(error: FileError) -> Refusal {
    tracing::error!(%error, "a set is refused: the spool cannot be written");
    Refusal::new(Code::TRY_LATER, "the cache cannot write to its disk; try again later")
}
