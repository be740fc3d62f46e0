//! The shell in which a user's hook runs.

use std::{io, path::Path, process::Stdio};

use tokio::process::Command;

/// The file in `.lcc` that lists the changed files for a hook.
pub const CHANGED: &str = "changed";
/// The file in `.lcc` that lists the removed files for a hook.
pub const REMOVED: &str = "removed";

/// Prepares `sh -c COMMAND`, with variables that name the folder and the two lists in `private`.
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
