//! The feed, one change at a time.

use std::time::Duration;

use lcc_model::Change;
use tokio::time::Instant;

use crate::{Client, Error, Selection, client::Paging};

/// A reader's place among the selected changes.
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
    /// Begins after the cursor `since`, or at the start.
    pub fn new(client: Client, selection: Selection, since: Option<String>) -> Self {
        let (before, after) = (since.clone(), since);
        Self { client, selection, changes: Vec::new(), given: 0, before, after }
    }

    /// `None` if there is no change within `wait`. It can be called again, also after an error.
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

    /// Where to resume, or `None` for the start. It never lies beyond a change that has not been
    /// handed out, and lies earlier only if one of the latest that were has changed again.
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
