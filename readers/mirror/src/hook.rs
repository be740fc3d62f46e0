//! The user's command that runs after each batch.

use std::io::{self, BufWriter, Write};
use std::{fs::File, os::unix::ffi::OsStrExt, path::Path, process::Stdio};

use tokio::process::Command;

use crate::{Error, disk::At};
use crate::{replica::Replica, worker::Worker};

pub const CHANGED: &str = "changed";
pub const REMOVED: &str = "removed";

/// Runs `command` if there are changes that it has not yet taken successfully.
pub async fn run(command: &str, worker: &Worker) -> Result<(), Error> {
    let replica = &worker.replica;
    if !worker.run(write_lists).await? {
        return Ok(());
    }
    let status = shell(command, &replica.folder.path, &replica.private).status().await.at("sh")?;
    if !status.success() {
        return Err(Error::Hook(status));
    }
    worker.run(|replica| replica.write(|state| state.clear_unreported())).await
}

/// `command`, told of the folder and of the two lists in `private`.
pub fn shell(command: &str, folder: &Path, private: &Path) -> Command {
    let mut shell = Command::new("sh");
    (shell.arg("-c").arg(command))
        .env("LCC_DIR", folder)
        .env("LCC_CHANGED", private.join(CHANGED))
        .env("LCC_REMOVED", private.join(REMOVED))
        .stdin(Stdio::null())
        // Standard output is for lcc's own result.
        .stdout(io::stderr())
        .kill_on_drop(true);
    shell
}

/// Paths are absolute and end in NUL, so no name can pass for an option or for two files.
fn write_lists(replica: &Replica) -> Result<bool, Error> {
    replica.read(|state| {
        if !state.has_unreported()? {
            return Ok(false);
        }
        for (list, wanted) in [(CHANGED, true), (REMOVED, false)] {
            let list = replica.private.join(list);
            let mut file = BufWriter::new(File::create(&list).at(&list)?);
            for entry in state.unreported()? {
                let (name, exists) = entry?;
                if exists == wanted {
                    let path = replica.folder.path.join(name);
                    file.write_all(&[path.as_os_str().as_bytes(), b"\0"].concat()).at(&list)?;
                }
            }
            file.flush().at(&list)?;
        }
        Ok(true)
    })
}
