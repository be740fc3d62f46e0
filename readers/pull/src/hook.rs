//! Runs the user's command (`--exec`) after each batch, and lists the changed files for it.

use std::io::{BufWriter, Write};
use std::{fs::File, os::unix::ffi::OsStrExt};

use lcc_io::At;

use crate::Error;
use crate::local::shell::{CHANGED, REMOVED, shell};
use crate::{replica::Replica, state::FileChange, worker::Worker};

/// Runs `command` if files have changed since it last succeeded.
pub async fn run(command: &str, worker: &Worker) -> Result<(), Error> {
    let replica = &worker.replica;
    let has_changes = worker.run(write_lists).await?;
    if !has_changes {
        return Ok(());
    }
    let status =
        shell(command, &replica.folder.path, &replica.private).status().await.at("use", "sh")?;
    if !status.success() {
        return Err(Error::Hook(status));
    }
    worker.run(|replica| replica.write(|state| state.clear_unreported())).await
}

/// Writes the lists of changed and removed files. Returns `false` if there is nothing to list.
///
/// Paths are absolute and end in NUL, so no name can be taken for an option or for two files.
fn write_lists(replica: &Replica) -> Result<bool, Error> {
    replica.read(|state| {
        if !state.has_unreported()? {
            return Ok(false);
        }
        for (list, wanted) in [(CHANGED, FileChange::Written), (REMOVED, FileChange::Removed)] {
            let list = replica.private.join(list);
            let mut file = BufWriter::new(File::create(&list).at("use", &list)?);
            for entry in state.unreported()? {
                let (name, change) = entry?;
                if change == wanted {
                    let path = replica.folder.path.join(name);
                    file.write_all(&[path.as_os_str().as_bytes(), b"\0"].concat())
                        .at("use", &list)?;
                }
            }
            file.flush().at("use", &list)?;
        }
        Ok(true)
    })
}
