//! Reads the feed one change at a time, and asks for its pages as needed.

use std::time::Duration;

use lcc_model::Change;
use tokio::time::Instant;

use crate::{Client, Error, Selection, client::Paging};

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
}

impl Feed {
    /// Makes a reader that begins after the cursor `since`, or at the start of the feed.
    pub fn new(client: Client, selection: Selection, since: Option<String>) -> Self {
        let (before, after) = (since.clone(), since);
        Self { client, selection, changes: Vec::new(), given: 0, before, after }
    }

    /// Returns the next change, or `None` if there is none within `wait`. It can be called again
    /// after `None`, and after an error.
    pub async fn next(&mut self, wait: Duration) -> Result<Option<&Change>, Error> {
        let began = Instant::now();
        while self.given == self.changes.len() {
            let wait = wait.saturating_sub(began.elapsed());
            let paging = Paging { since: self.after.as_deref(), wait, ..Paging::default() };
            let page = self.client.changes(&self.selection, paging).await?;
            self.before = self.after.replace(page.cursor);
            (self.changes, self.given) = (page.changes, 0);
            if self.changes.is_empty() && !page.more && wait.is_zero() {
                return Ok(None);
            }
        }
        self.given += 1;
        Ok(self.changes.get(self.given - 1))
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
