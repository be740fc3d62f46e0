//! How a command tells the server on the same data folder to look at the catalog now. The command
//! touches the server's lock file, which the server watches. Without that, it looks a little later.

use std::{fs::File, path::Path, time::SystemTime};

use lcc_store::folder::SERVER_LOCK;
use notify::{Event, RecommendedWatcher, RecursiveMode, Watcher};

pub fn ring(folder: &Path) {
    let touched =
        File::open(folder.join(SERVER_LOCK)).and_then(|lock| lock.set_modified(SystemTime::now()));
    touched.unwrap_or_else(|error| tracing::debug!(%error, "cannot wake the server"));
}

/// Calls `answer` at each ring, for as long as the result is kept.
pub fn listen(folder: &Path, answer: impl Fn() + Send + 'static) -> Option<RecommendedWatcher> {
    let watcher = notify::recommended_watcher(move |event: notify::Result<Event>| {
        if event.is_ok_and(|event| event.kind.is_modify()) {
            answer();
        }
    });
    let watching = watcher.and_then(|mut watcher| {
        watcher.watch(&folder.join(SERVER_LOCK), RecursiveMode::NonRecursive).map(|()| watcher)
    });
    watching.inspect_err(|error| tracing::debug!(%error, "commands cannot wake the server")).ok()
}
