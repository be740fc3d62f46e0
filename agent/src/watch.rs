//! Runs the notifier whenever the site may have changed.
//!
//! An event only says "scan again". So lost events cost nothing, and neither does a folder that was
//! renamed with all that is in it.

use std::{convert::Infallible, time::Duration};

use lcc_io::Backoff;
use lcc_model::Code;
use tokio::task::block_in_place;
use tokio::time::{sleep, timeout};

use crate::folder_watcher::FolderWatcher;
use crate::{Error, Event, Location, Notifier, Observer, Source};

/// The waits after runs that failed for a reason that may pass.
const RETRY: Backoff = Backoff::new(Duration::from_millis(500), Duration::from_secs(60));
/// How often a list is read, unless the user says otherwise.
const LIST_POLL: Duration = Duration::from_secs(300);

/// The timing of [`Notifier::watch`].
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
            (Source::Folder(path), None) => (Some(FolderWatcher::new(path)), watch.check_every),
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
                folder.clear_events();
            }
            let result = match prepared {
                Ok(()) => self.run_without_before_hook(observer).await,
                Err(error) => Err(error),
            };
            let result = match result {
                Err(error) if is_fatal(&error) => return Err(error),
                result => result,
            };
            observer(Event::Ran(&result));

            let will_retry = result.is_err_and(|error| error.is_temporary());
            failures = if will_retry { failures.saturating_add(1) } else { 0 };
            let pause = if will_retry { RETRY.after(failures) } else { poll };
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

/// True if no change to the site can cure the error, so that watching must end.
fn is_fatal(error: &Error) -> bool {
    match error {
        Error::Refused(refusal) => refusal.code == Code::BAD_CREDENTIALS,
        _ => matches!(error, Error::Usage(_)),
    }
}
