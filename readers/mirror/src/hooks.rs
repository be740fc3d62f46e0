//! Runs the user's commands before, during and after an install.

use std::os::unix::ffi::OsStrExt;
use std::{fs, sync::Arc};

use lcc_io::At;
use lcc_model::units;
use lcc_pull::local::shell::{CHANGED, REMOVED, shell};
use rustix::process::{Pid, Signal, kill_process_group};
use tokio::{process::Child, time::timeout};

use crate::{Error, Hooks, shared::Shared, tree::Tree};

/// Which of the [`Hooks`] to run.
#[derive(Clone, Copy)]
pub enum HookPoint {
    Before,
    During,
    After,
}

/// A running command. Dropping it kills the command's whole process group, unless the command has
/// ended by itself.
struct Running(Child);

impl Drop for Running {
    fn drop(&mut self) {
        if let Some(group) = self.0.id().and_then(|id| Pid::from_raw(id.try_into().ok()?))
            && let Err(error) = kill_process_group(group, Signal::KILL)
        {
            tracing::debug!(%error, "cannot end a hook");
        }
    }
}

/// Runs the command for `point`, if the user gave one, on the change from `previous` to `tree`.
pub(crate) async fn run(
    shared: &Arc<Shared>,
    point: HookPoint,
    tree: &Arc<Tree>,
    previous: Option<Arc<Tree>>,
) -> Result<(), Error> {
    let Hooks { before, during, after, timeout: time_limit } = &shared.options.hooks;
    let (point, command) = match point {
        HookPoint::Before => ("before", before),
        HookPoint::During => ("during", during),
        HookPoint::After => ("after", after),
    };
    let Some(command) = command else { return Ok(()) };
    // A release that is installed again has been built anew, so all its files count as changed.
    let previous = previous.filter(|it| it.id != tree.id);
    let mut shell = shell(command, &shared.dir.folder.path, &shared.dir.private);
    (shell.process_group(0))
        .env("LCC_RELEASE", tree.id.number.to_string())
        .env("LCC_RELEASE_DIR", &tree.root)
        .env("LCC_PREVIOUS_DIR", previous.as_ref().map(|it| it.root.clone()).unwrap_or_default());
    let (listed, tree) = (tree.clone(), tree.clone());
    let prepare = move |shared: &Shared| {
        write_lists(shared, &listed, previous.as_deref()).map(|()| shared.unsound(&listed))
    };
    let damaged = shared.blocking(prepare).await?;

    let mut running = Running(shell.spawn().at("use", "sh")?);
    let outcome = match timeout(*time_limit, running.0.wait()).await {
        Ok(status) => match status.at("use", "sh")? {
            status if status.success() => {
                return shared.blocking(move |shared| shared.record_hook(&tree, &damaged)).await;
            }
            status => format!("failed ({status})"),
        },
        Err(_) => format!("was stopped after {}", units::duration(*time_limit)),
    };
    Err(Error::InstallHook { point, outcome })
}

/// Writes the lists of changed and removed files. Paths are absolute and end in NUL, as a pull's
/// do. A removed file's path lies in the previous release.
fn write_lists(shared: &Shared, tree: &Tree, previous: Option<&Tree>) -> Result<(), Error> {
    let changed = tree.changed_from(previous).map(|file| tree.root.join(&file.name)).collect();
    let removed = previous.into_iter().flat_map(|previous| {
        let gone = previous.files.iter().filter(|file| tree.file(&file.name).is_none());
        gone.map(|file| previous.root.join(&file.name))
    });
    for (list, paths) in [(CHANGED, changed), (REMOVED, Vec::from_iter(removed))] {
        let list = shared.dir.private.join(list);
        let entries = paths.iter().flat_map(|path| [path.as_os_str().as_bytes(), b"\0"]);
        fs::write(&list, entries.collect::<Vec<_>>().concat()).at("use", &list)?;
    }
    Ok(())
}
