//! The file operations of a download. They all block.

use std::fs::{self, File, Permissions};
use std::io::Read;
use std::os::unix::fs::{MetadataExt, PermissionsExt, fchown};
use std::path::Path;

use lcc_delta::IN_MEMORY;
use lcc_io::{At, FileError, files::folder_of};
use lcc_model::Sha256;
use tempfile::NamedTempFile;

use super::want::Want;

/// The hash of the regular file at `path`. A file that is missing or unreadable gives `None`, which
/// only means that there is no base for a delta.
pub fn hash(path: &Path) -> Option<Sha256> {
    fs::metadata(path).ok().filter(fs::Metadata::is_file)?;
    lcc_io::files::hash(path).ok()
}

/// Drops the base of `want` if that file has been changed or removed.
pub fn with_verified_base(want: Want) -> Want {
    Want { base: want.base.filter(|base| hash(&base.path) == Some(base.sha256)), ..want }
}

/// Reads up to [`IN_MEMORY`] bytes of a base. A frame in a batch never refers to a larger one.
pub fn read_small(path: &Path) -> Option<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path).ok()?.take(IN_MEMORY).read_to_end(&mut bytes).ok()?;
    Some(bytes)
}

/// Makes a file without a name, on the disk that must have room for `path` anyway.
pub fn scratch_beside(path: &Path) -> Result<File, FileError> {
    tempfile::tempfile_in(folder_of(path)).at("use", path)
}

/// Makes a temporary file that is to replace `path`, with its permissions and leave to write.
pub fn draft_beside(path: &Path) -> Result<NamedTempFile, FileError> {
    let mode = fs::metadata(path).map_or(Permissions::from_mode(0o666), |old| old.permissions());
    let mode = Permissions::from_mode(mode.mode() | 0o200);
    tempfile::Builder::new().permissions(mode).tempfile_in(folder_of(path)).at("use", path)
}

/// Gives a finished draft the mode of the file at `path`, if there is one, and its owner and group
/// as far as this user may.
pub fn copy_mode(path: &Path, draft: &File) -> Result<(), FileError> {
    let Ok(old) = fs::metadata(path) else { return Ok(()) };
    for (owner, group) in [(None, Some(old.gid())), (Some(old.uid()), None)] {
        fchown(draft, owner, group).ok();
    }
    draft.set_permissions(old.permissions()).at("use", path)
}
