//! Updates a local copy from the patches that came by mail, without asking the cache.
//!
//! A new version is written beside the old one and checked against its hash. Only then is it moved
//! into place, so a file is either updated or untouched.

use std::fs::{self, File, Permissions};
use std::io::Cursor;
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use lcc_delta::{Expected, Format};
use lcc_io::files::{follow_links, hash, sync_folder};
use lcc_io::{At, FileError};
use lcc_model::patch::{Content, Delta, Edit};
use lcc_model::{DocumentUrl, Patch, Rendition, Sha256, units};
use serde::Serialize;

use crate::Error;
use crate::batch::{Arrival, Batch};

use crate::local::folder::Found;
use crate::local::name::{DocumentKey, FileName};
use crate::replica::{Hook, Replica, STATE};
use crate::state::{Position, Record, State};

/// What the user chooses about [`apply`].
#[derive(Debug, Clone, Copy)]
pub struct ApplyOptions {
    /// An edit that would make a file larger than this is refused.
    pub max_size: u64,
    /// Whether to write to a file or folder although nothing shows that it is a copy.
    pub force: bool,
}

/// What [`apply`] did, counted in documents.
#[derive(Debug, Default, Serialize)]
pub struct Applied {
    pub written: u64,
    pub removed: u64,
    /// Documents that were already in the state that the patch describes, or in a later one.
    pub unchanged: u64,
    pub refused: Vec<Refused>,
}

/// A document whose change was not applied, with the reason in the user's words.
#[derive(Debug, Serialize)]
pub struct Refused {
    pub url: DocumentUrl,
    pub reason: String,
}

/// Why one edit is not applied.
#[derive(Debug, thiserror::Error)]
enum EditError {
    #[error(
        "the update is for another version than the copy; apply the earlier mails first, or use `lcc pull`"
    )]
    OtherBase,
    #[error("the mail could not carry its new version; use `lcc pull`")]
    NotEnclosed,
    #[error("it would be {}, which is over --max-size", units::size(*.0))]
    TooLarge(u64),
    #[error("it was removed; delete the file if you no longer want it")]
    Removed,
    #[error("the update has several documents; say with --url which one this file is")]
    Ambiguous,
    #[error(
        "the file is another page, or a version that the update does not know; --force replaces it"
    )]
    OtherFile,
    #[error("there is no such folder or file; give --force to make a file of that name")]
    NoCopy,
    #[error(transparent)]
    Delta(#[from] lcc_delta::Error),
}

/// An existing file and its present hash.
struct LocalFile {
    path: PathBuf,
    sha256: Sha256,
}

/// Applies `patches` in order to `copy`, which is a folder with the layout of a pull, or one file.
pub fn apply(patches: &[Patch], copy: &Path, options: ApplyOptions) -> Result<Applied, Error> {
    let mut applied = Applied::default();
    if copy.is_dir() {
        if !options.force && !is_copy_for(patches, copy)? {
            return Err(Error::ForeignFolder(copy.into()));
        }
        let replica = Replica::open(copy, Hook::Absent)?;
        replica.finish_pending()?;
        for patch in patches {
            applied.update_folder(patch, &replica, options.max_size)?;
        }
    } else {
        // The file that a link leads to is updated, and the link stays.
        let file = follow_links(copy)?;
        // The file is past every patch before the one that has made it.
        let held = hash(&file).ok();
        let has_made_it = |patch: &Patch| {
            held.is_some()
                && matches!(&patch.edits[..], [only] if only.new.map(|it| it.sha256) == held)
        };
        let last = patches.iter().rposition(has_made_it).unwrap_or(0);
        applied.unchanged +=
            patches[..last].iter().filter(|patch| !patch.edits.is_empty()).count() as u64;
        for patch in &patches[last..] {
            applied.update_file(patch, &file, options)?;
        }
    }
    Ok(applied)
}

/// True if the folder is a pull's, is empty, or has a folder for one of the patches' hosts.
fn is_copy_for(patches: &[Patch], folder: &Path) -> Result<bool, Error> {
    let has_host = |edit: &Edit| {
        FileName::plain(&edit.url).folders().next().is_some_and(|host| folder.join(host).is_dir())
    };
    Ok(folder.join(".lcc").join(STATE).exists()
        || fs::read_dir(folder).at("use", folder)?.next().is_none()
        || patches.iter().flat_map(|patch| &patch.edits).any(has_host))
}

/// True if `file` has the name of the edit's document, or its extension.
fn is_named_for(file: &Path, edit: &Edit, rendition: Rendition) -> bool {
    let name =
        if rendition.is_bytes() { FileName::plain } else { FileName::of_markdown }(&edit.url);
    let name: &Path = name.as_ref();
    file.file_name() == name.file_name()
        || file.extension().is_some_and(|it| Some(it) == name.extension())
}

impl Applied {
    fn refuse(&mut self, edit: &Edit, fault: EditError) {
        self.refused.push(Refused { url: edit.url.clone(), reason: fault.to_string() });
    }

    /// Applies one patch to a pull's folder, as one batch. An edit that is older than what the
    /// folder has of its document is passed over.
    fn update_folder(
        &mut self,
        patch: &Patch,
        replica: &Replica,
        max_size: u64,
    ) -> Result<(), Error> {
        let mut is_order_unknown = false;
        let batch = replica.write(|state| {
            let Position { cursor, scope, .. } = state.position()?;
            let is_of_format_1 = cursor.is_some() && scope.is_none();
            state.hold_rendition(patch.rendition)?;
            let mut batch = Batch::default();
            for edit in &patch.edits {
                let (id, refused) =
                    (DocumentKey::of(edit.provider, &edit.url, &edit.mime), self.refused.len());
                let time = edit.as_of.map(|time| time.as_microsecond());
                let known = state.known_at(id)?;
                if time.is_some() && known > time {
                    self.unchanged += 1;
                    continue;
                }
                is_order_unknown |= time.is_none() || (known.is_none() && is_of_format_1);
                self.stage(id, edit, replica, state, &mut batch, max_size)?;
                if let Some(time) = time.filter(|_| self.refused.len() == refused) {
                    state.set_known_at(id, time)?;
                }
            }
            replica.record_batch(state, &batch)?;
            Ok(batch)
        })?;
        let done = replica.finish_pending()?;
        replica.staging.delete_removed()?;
        self.written += done.written;
        self.removed += done.removed;
        self.unchanged += batch.removals.len() as u64 - done.removed;
        if done.written + done.removed == 0 {
            return Ok(());
        }
        if is_order_unknown {
            tracing::warn!(
                "release 0.1.0 made this update or this folder, so an old update cannot be told from a \
                 new one; if they came out of order, run `lcc pull`"
            );
        }
        // The mail may be older than the last pull, so the next one compares everything again.
        replica.write(|state| {
            let mut position = state.position()?;
            position.restart();
            state.set_position(&position)
        })
    }

    /// Adds one edit to `batch` and stages its new version, unless the edit is refused or the
    /// folder already has that version.
    fn stage(
        &mut self,
        id: DocumentKey,
        edit: &Edit,
        replica: &Replica,
        state: &mut State,
        batch: &mut Batch,
        max_size: u64,
    ) -> Result<(), Error> {
        let url = edit.url.clone();
        let (name, local) = locate(id, &url, replica, state)?;
        let Some(new) = edit.new else {
            // A file that no pull wrote, or that has been edited since, stays.
            let written = state.get(id)?.filter(|it| it.ours).map(|it| it.sha256);
            if local.is_some_and(|local| Some(local.sha256) != written) {
                self.refuse(edit, EditError::Removed);
            } else {
                batch.removals.push(id);
            }
            return Ok(());
        };
        if local.as_ref().is_some_and(|local| local.sha256 == new.sha256) {
            self.unchanged += 1;
            return Ok(());
        }
        let staged = replica.staging.path(id);
        let made = write_new_version(
            edit,
            local.as_ref(),
            max_size,
            &File::create(&staged).at("use", &staged)?,
        )?;
        if let Err(fault) = made {
            self.refuse(edit, fault);
            return Ok(fs::remove_file(&staged).at("use", &staged)?);
        }
        // A file that is known to be the old version is replaced, even if no pull wrote it.
        if let Some(LocalFile { sha256, .. }) =
            local.filter(|local| delta_from(edit, Some(local.sha256)).is_some())
        {
            let pass = state.position()?.pass;
            state.put(id, &Record { url: url.clone(), name, sha256, pass, ours: true })?;
        }
        batch.arrivals.push(Arrival { id, url, sha256: new.sha256, size: new.size });
        Ok(())
    }

    /// Applies one patch to a single file. If the patch has several edits, the file's hash must
    /// show which one is meant.
    fn update_file(
        &mut self,
        patch: &Patch,
        file: &Path,
        options: ApplyOptions,
    ) -> Result<(), Error> {
        let ApplyOptions { max_size, force } = options;
        let local = if file.exists() { Some(LocalFile::read(file.into())?) } else { None };
        let taken = local.as_ref().map(|local| local.sha256);
        let is_result = |edit: &Edit| taken.is_some() && edit.new.map(|new| new.sha256) == taken;
        let is_meant = |edit: &&Edit| {
            is_result(edit) || (taken.is_some() && delta_from(edit, taken).is_some())
        };
        let edit = match (
            &patch.edits[..],
            &patch.edits.iter().filter(is_meant).collect::<Vec<_>>()[..],
        ) {
            ([], _) => return Ok(()),
            ([only], _) | (_, &[only]) => only,
            ([first, ..], _) => {
                self.refuse(first, EditError::Ambiguous);
                return Ok(());
            }
        };
        if is_result(edit) {
            self.unchanged += 1;
            return Ok(());
        }

        // A whole body fits any file, and so would overwrite a wrong one, or make a mistyped one.
        if !force && delta_from(edit, None).is_some() && !is_meant(&edit) {
            let doubt = match taken {
                Some(sha256) => (sha256 != Sha256::of(b"")).then_some(EditError::OtherFile),
                None => (!is_named_for(file, edit, patch.rendition)).then_some(EditError::NoCopy),
            };
            if let Some(doubt) = doubt {
                self.refuse(edit, doubt);
                return Ok(());
            }
        }
        let folder = file.parent().unwrap_or(file);
        let draft =
            tempfile::Builder::new().permissions(Permissions::from_mode(0o666)).tempfile_in(folder);
        let draft = draft.at("use", folder)?;
        if local.is_some() {
            fs::metadata(file)
                .and_then(|old| draft.as_file().set_permissions(old.permissions()))
                .at("use", file)?;
        }
        match write_new_version(edit, local.as_ref(), max_size, draft.as_file())? {
            Err(fault) => self.refuse(edit, fault),
            Ok(()) => {
                draft.as_file().sync_all().at("use", file)?;
                draft.persist(file).at("use", file)?;
                sync_folder(folder).map_err(|error| FileError { action: "use", ..error })?;
                self.written += 1;
            }
        }
        Ok(())
    }
}

impl LocalFile {
    fn read(path: PathBuf) -> Result<Self, Error> {
        Ok(Self { sha256: hash(&path).at("use", &path)?, path })
    }
}

/// Returns the name that a document has in the folder, or would have, and its file if there is one.
/// Another document's file under that name does not count.
fn locate(
    id: DocumentKey,
    url: &DocumentUrl,
    replica: &Replica,
    state: &State,
) -> Result<(FileName, Option<LocalFile>), Error> {
    let (name, is_its_own) = match state.get(id)? {
        Some(record) => (record.name, true),
        None => {
            let plain = state.plain_name(url);
            let is_free = !state.names_like(&plain)?.contains(&plain);
            (plain, is_free)
        }
    };
    let is_there = is_its_own && matches!(replica.folder.entry_at(&name)?, Found::File { .. });
    let local =
        if is_there { Some(LocalFile::read(replica.folder.path.join(&name))?) } else { None };
    Ok((name, local))
}

/// The edit's delta from the version with the hash `base`. The base `None` gives the whole body.
fn delta_from(edit: &Edit, base: Option<Sha256>) -> Option<&Delta> {
    edit.deltas.iter().find(|delta| delta.base == base)
}

/// Writes the edit's new version into `draft`. The inner error refuses only this edit, while the
/// outer one ends the run.
fn write_new_version(
    edit: &Edit,
    local: Option<&LocalFile>,
    max_size: u64,
    draft: &File,
) -> Result<Result<(), EditError>, Error> {
    let expected = match edit.new {
        None => return Ok(Err(EditError::Removed)),
        Some(Content { size, .. }) if size > max_size => return Ok(Err(EditError::TooLarge(size))),
        Some(Content { sha256, size }) => Expected { sha256: sha256.0, size },
    };
    let from_local =
        local.and_then(|local| Some((delta_from(edit, Some(local.sha256))?, &local.path)));
    let made = match (from_local, delta_from(edit, None)) {
        (Some((delta, base)), _) => lcc_delta::apply(
            Format::Dcz,
            File::open(base).at("use", base)?,
            &*delta.bytes,
            expected,
            draft,
        ),
        (None, Some(whole)) => {
            lcc_delta::apply(Format::Dcz, Cursor::new([]), &*whole.bytes, expected, draft)
        }
        (None, None) if edit.deltas.is_empty() => return Ok(Err(EditError::NotEnclosed)),
        (None, None) => return Ok(Err(EditError::OtherBase)),
    };
    Ok(made.map_err(EditError::from))
}
