//! Reads the feed one change at a time, and asks for its pages as needed.

use std::time::Duration;

use lcc_model::{Change, ChangePage};
use tokio::time::{Instant, timeout};
use tokio_util::task::AbortOnDropHandle;

use crate::{Client, Error, Selection, client::Paging};

/// How long the cache may take beyond a caller's wait.
const GRACE: Duration = Duration::from_secs(3);
/// The same for a caller that does not wait. That one reads to the end of the feed, and seldom tries
/// again, so a slow link must not fail it.
const GRACE_WITHOUT_WAIT: Duration = Duration::from_secs(20);
/// How long a late request is kept for the next call.
const KEPT: Duration = Duration::from_secs(5);

/// A reader of the selected changes, which keeps its position in the feed.
#[derive(Debug)]
pub struct Feed {
    client: Client,
    selection: Selection,
    /// A page, or what is left of it. The first `given` have been handed out.
    changes: Vec<Change>,
    given: usize,
    /// The cursors before and after `changes`. `None` is the start.
    before: Option<String>,
    after: Option<String>,
    /// The request for the next page, if that was late, and when it was left. A slow cache gets to
    /// finish it, unless the caller stays away until its answer may be out of date.
    late: Option<(AbortOnDropHandle<Result<ChangePage, Error>>, Instant)>,
}

impl Feed {
    /// Makes a reader that begins after the cursor `since`, or at the start of the feed.
    pub fn new(client: Client, selection: Selection, since: Option<String>) -> Self {
        let (before, after) = (since.clone(), since);
        Self { client, selection, changes: Vec::new(), given: 0, before, after, late: None }
    }

    /// Returns the next change, or `None` if there is none within `wait`. It can be called again
    /// after `None`, and after an error. A cache that is still silent some seconds after `wait` gives
    /// [`Error::TryLater`].
    pub async fn next(&mut self, wait: Duration) -> Result<Option<&Change>, Error> {
        let (began, grace) =
            (Instant::now(), if wait.is_zero() { GRACE_WITHOUT_WAIT } else { GRACE });
        while self.given == self.changes.len() {
            let wait = wait.saturating_sub(began.elapsed());

            let page = self.next_page(wait, grace).await?;
            self.before = self.after.replace(page.cursor);
            (self.changes, self.given) = (page.changes, 0);
            if self.changes.is_empty() && !page.more && wait.is_zero() {
                return Ok(None);
            }
        }
        self.given += 1;
        Ok(self.changes.get(self.given - 1))
    }

    async fn next_page(&mut self, wait: Duration, grace: Duration) -> Result<ChangePage, Error> {
        let late = self.late.take().filter(|(_, left_at)| left_at.elapsed() < KEPT);
        let mut request = late.map(|(request, _)| request).unwrap_or_else(|| {
            let (client, selection, since) =
                (self.client.clone(), self.selection.clone(), self.after.clone());
            AbortOnDropHandle::new(tokio::spawn(async move {
                client
                    .changes(
                        &selection,
                        Paging { since: since.as_deref(), wait, ..Paging::default() },
                    )
                    .await
            }))
        });
        let try_later = |detail| Error::TryLater { detail, retry_after: None };
        match timeout(wait.saturating_add(grace), &mut request).await {
            Ok(ended) => ended.map_err(|error| try_later(error.to_string()))?,
            Err(_) => {
                self.late = Some((request, Instant::now()));
                Err(try_later("the cache has not answered in time".into()))
            }
        }
    }

    /// Returns the cursor from which to resume, or `None` for the start. This may take a request.
    ///
    /// Resuming never skips a change that [`Feed::next`] has not returned yet. It repeats some only
    /// if one of the latest documents that were returned has changed again.
    pub async fn cursor(&mut self) -> Result<Option<&str>, Error> {
        if self.given == self.changes.len() {
            return Ok(self.after.as_deref());
        }
        // Only pages have cursors, so ask for the page that ends here.
        if let Ok(limit @ 1..) = self.given.try_into() {
            let paging = Paging { since: self.before.as_deref(), limit, ..Paging::default() };
            let page = self.client.changes(&self.selection, paging).await?;
            if page.changes == self.changes[..self.given] {
                self.changes.drain(..self.given);
                (self.before, self.given) = (Some(page.cursor), 0);
            }
        }
        Ok(self.before.as_deref())
    }
}
