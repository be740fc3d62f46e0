//! Runs the notifier whenever the site may have changed.
//!
//! An event only says "scan again". So lost events cost nothing, and neither does a folder that was
//! renamed with all that is in it.

use std::os::unix::{ffi::OsStrExt, fs::MetadataExt};
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::{convert::Infallible, fs, time::Duration};

use lcc_io::Backoff;
use lcc_model::{Code, units};
use notify::{EventKindMask, RecommendedWatcher, RecursiveMode, Watcher};
use parking_lot::Mutex;
use tokio::time::{sleep, timeout};
use tokio::{sync::watch, task::block_in_place};

use crate::{Error, Event, Location, Notifier, Observer, Source, rules::is_hidden};

/// The waits after runs that failed for a reason that may pass.
const RETRY: Backoff = Backoff::new(Duration::from_millis(500), Duration::from_secs(60));
/// A site that never settles is scanned after this many settling times all the same.
const PATIENCE: u32 = 20;
const LIST_POLL: Duration = Duration::from_secs(300);
const FOLDER_POLL: Duration = Duration::from_secs(10);

#[derive(Debug, Clone, Copy)]
pub struct Watch {
    /// How long the folder must be quiet before it is scanned.
    pub settle: Duration,
    /// Scan at this interval instead of listening for events.
    pub poll: Option<Duration>,
    /// Run at least this often, to learn of errors and of a request for a full set.
    pub check_every: Duration,
}

impl Notifier {
    /// Runs until the future is dropped, which is safe at any moment, or until an error comes that
    /// no change to the site can cure. Each run ends in an [`Event::Ran`].
    pub async fn watch(
        &mut self,
        watch: Watch,
        observer: Observer<'_>,
    ) -> Result<Infallible, Error> {
        let (mut folder, poll) = match (&self.job.source, watch.poll) {
            (source, _) if matches!(source.location(), Some(Location::Stdin)) => {
                return Err(Error::Usage("standard input cannot be watched".into()));
            }
            (Source::Folder(path), None) => (Some(Folder::new(path)), watch.check_every),
            (_, poll) => (None, poll.unwrap_or(LIST_POLL).min(watch.check_every)),
        };
        let mut failures = 0u32;
        loop {
            let prepared = self.job.hooks.before().await;
            if let Some(folder) = &mut folder {
                block_in_place(|| folder.listen(observer));
                // What the hook wrote is about to be scanned, and must not start another run.
                if self.job.hooks.before.is_some() {
                    folder.settle(watch.settle).await;
                }
                folder.events.mark_unchanged();
            }
            let result = match prepared {
                Ok(()) => self.run_prepared(observer).await,
                Err(error) => Err(error),
            };
            let result = match result {
                Err(error) if is_fatal(&error) => return Err(error),
                result => result,
            };
            observer(Event::Ran(&result));

            let again = result.is_err_and(|error| error.is_temporary());
            failures = if again { failures.saturating_add(1) } else { 0 };
            let pause = if again { RETRY.after(failures) } else { poll };
            match &mut folder {
                Some(folder) => {
                    if timeout(pause, folder.changed()).await.is_ok() {
                        folder.settle(watch.settle).await;
                    }
                }
                None => sleep(pause).await,
            }
        }
    }
}

fn is_fatal(error: &Error) -> bool {
    match error {
        Error::Refused(refusal) => refusal.code == Code::BAD_CREDENTIALS,
        _ => matches!(error, Error::Usage(_)),
    }
}

/// The events of a folder, also after a build has replaced it or a link to it has been switched.
struct Folder {
    path: PathBuf,
    /// Which folder was at `path` when listening began.
    identity: Option<Identity>,
    watcher: Option<RecommendedWatcher>,
    /// Why the watcher may be missing events for good, as when a new folder finds inotify full.
    fault: Arc<Mutex<Option<notify::Error>>>,
    sender: watch::Sender<()>,
    events: watch::Receiver<()>,
}

type Identity = (u64, u64, Option<std::time::SystemTime>);

impl Folder {
    fn new(path: &Path) -> Self {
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

    /// The time of birth tells a new folder from an old one whose inode it took over.
    fn identify(&self) -> Option<Identity> {
        fs::metadata(&self.path).ok().map(|meta| (meta.dev(), meta.ino(), meta.created().ok()))
    }

    fn listen(&mut self, observer: Observer) {
        let identity = self.identify();
        let is_new = identity != std::mem::replace(&mut self.identity, identity);
        let mut fault = self.fault.lock().take();
        if is_new && identity.is_some() {
            self.watcher = None;
            fault = self.start().map(|watcher| self.watcher = Some(watcher)).err();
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

    async fn changed(&mut self) {
        if self.watcher.is_none() && self.identity.is_some() {
            return sleep(FOLDER_POLL).await;
        }
        while timeout(Duration::from_secs(1), self.events.changed()).await.is_err()
            && block_in_place(|| self.identify()) == self.identity
        {}
    }

    async fn settle(&mut self, quiet: Duration) {
        let settled = async { while timeout(quiet, self.events.changed()).await.is_ok() {} };
        tokio::select! {
            () = settled => {}
            () = sleep(quiet * PATIENCE) => {}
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
        let mut folder = Folder::new(site.path());
        folder.listen(&observer);
        assert!(folder.watcher.is_some());

        *folder.fault.lock() = Some(notify::Error::new(notify::ErrorKind::MaxFilesWatch));
        folder.listen(&observer);
        assert!(folder.watcher.is_none() && warnings.lock().contains("scanning every 10s"));
    }
}
