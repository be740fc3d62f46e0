//! Learns from the operating system that something in the site's folder has changed.

use std::os::unix::{ffi::OsStrExt, fs::MetadataExt};
use std::path::{Path, PathBuf};
use std::{fs, sync::Arc, time::Duration};

use lcc_model::units;
use notify::{EventKindMask, RecommendedWatcher, RecursiveMode, Watcher};
use parking_lot::Mutex;
use tokio::time::{sleep, timeout};
use tokio::{sync::watch, task::block_in_place};

use crate::{Event, Observer, rules::is_hidden};

/// A site that never settles is scanned after this many settling times all the same.
const MAX_SETTLING_TIMES: u32 = 20;
/// How often a folder is scanned if its events cannot be had.
const FOLDER_POLL: Duration = Duration::from_secs(10);

/// Listens for changes in a folder, also after a build has replaced the folder or a link to it has
/// been switched.
pub struct FolderWatcher {
    path: PathBuf,
    /// Which folder was at `path` when listening began.
    identity: Option<Identity>,
    /// `None` while the folder is missing, or is polled because listening failed.
    watcher: Option<RecommendedWatcher>,
    /// Why the watcher may be missing events for good, as when a new folder finds inotify full.
    fault: Arc<Mutex<Option<notify::Error>>>,
    sender: watch::Sender<()>,
    events: watch::Receiver<()>,
}

/// A folder's device, inode and time of creation. The time tells a new folder from a deleted one
/// whose inode it took over.
type Identity = (u64, u64, Option<std::time::SystemTime>);

impl FolderWatcher {
    pub fn new(path: &Path) -> Self {
        let (sender, events) = watch::channel(());
        Self {
            path: path.to_owned(),
            identity: None,
            watcher: None,
            fault: Arc::default(),
            sender,
            events,
        }
    }

    /// Which folder is at the path now, if any is.
    fn identify(&self) -> Option<Identity> {
        fs::metadata(&self.path).ok().map(|meta| (meta.dev(), meta.ino(), meta.created().ok()))
    }

    /// Starts listening if a new folder is at the path. After a fault, warns and turns to polling.
    pub fn listen(&mut self, observer: Observer) {
        let identity = self.identify();
        let is_new = identity != self.identity;
        self.identity = identity;
        let mut fault = self.fault.lock().take();
        if is_new && identity.is_some() {
            self.watcher = None;
            (self.watcher, fault) = match self.start() {
                Ok(watcher) => (Some(watcher), None),
                Err(error) => (None, Some(error)),
            };
        }
        if let Some(error) = fault {
            self.watcher = None;
            let every = units::duration(FOLDER_POLL);
            let warning =
                format!("cannot listen for changes ({error}); scanning every {every} instead");
            observer(Event::Warning(warning));
        }
    }

    fn start(&self) -> notify::Result<RecommendedWatcher> {
        let root = fs::canonicalize(&self.path)?;
        let (sender, fault, base) = (self.sender.clone(), self.fault.clone(), root.clone());
        let handler = move |event: notify::Result<notify::Event>| {
            let hidden = |path: &PathBuf| {
                path.strip_prefix(&base).is_ok_and(|path| is_hidden(path.as_os_str().as_bytes()))
            };
            match event {
                Ok(event) if !event.need_rescan() && event.paths.iter().all(hidden) => return,
                Err(error) if matches!(error.kind, notify::ErrorKind::MaxFilesWatch) => {
                    *fault.lock() = Some(error);
                }
                // An error or an overflow means that events were lost, which calls for a scan too.
                _ => {}
            }
            sender.send_replace(());
        };
        // Without the mask, the scan's own reading would cause events.
        let config = notify::Config::default().with_event_kinds(EventKindMask::CORE);
        let mut watcher = RecommendedWatcher::new(handler, config.with_follow_symlinks(false))?;
        watcher.watch(&root, RecursiveMode::Recursive)?;
        Ok(watcher)
    }

    /// Forgets the events so far, which the coming scan will cover.
    pub fn clear_events(&mut self) {
        self.events.mark_unchanged();
    }

    /// Waits for an event, for the folder to be replaced, or for the next poll.
    pub async fn changed(&mut self) {
        if self.watcher.is_none() && self.identity.is_some() {
            return sleep(FOLDER_POLL).await;
        }
        while timeout(Duration::from_secs(1), self.events.changed()).await.is_err()
            && block_in_place(|| self.identify()) == self.identity
        {}
    }

    /// Waits until no event has come for the time `quiet`.
    pub async fn settle(&mut self, quiet: Duration) {
        let settled = async { while timeout(quiet, self.events.changed()).await.is_ok() {} };
        tokio::select! {
            () = settled => {}
            () = sleep(quiet * MAX_SETTLING_TIMES) => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_watcher_that_has_run_out_of_watches_gives_way_to_polling() {
        let (site, warnings) = (tempfile::tempdir().unwrap(), Mutex::new(String::new()));
        let observer = |event: Event<'_>| *warnings.lock() += &format!("{event:?}");
        let mut folder = FolderWatcher::new(site.path());
        folder.listen(&observer);
        assert!(folder.watcher.is_some());

        *folder.fault.lock() = Some(notify::Error::new(notify::ErrorKind::MaxFilesWatch));
        folder.listen(&observer);
        assert!(folder.watcher.is_none() && warnings.lock().contains("scanning every 10s"));
    }
}
