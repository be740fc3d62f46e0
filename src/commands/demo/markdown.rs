//! The demo's reader of Markdown, and its search.

use std::{path::PathBuf, time::Duration};

use anyhow::Result;
use indicatif::ProgressBar;
use lcc_capi::{Change, Client, Feed, Rendition, Selection};
use lcc_index::{Address, Hit, Indexer, Search, Tally};

/// Follows the feed of Markdown.
pub struct MarkdownReader {
    client: Client,
    feed: Feed,
}

impl MarkdownReader {
    pub fn new(client: Client) -> Self {
        let mut selection = Selection::default();
        selection.rendition = Rendition::Markdown;
        Self { feed: Feed::new(client.clone(), selection, None), client }
    }

    /// Waits until all is extracted, and returns the changes since the last call.
    pub async fn news(&mut self, bar: &ProgressBar) -> Result<Vec<Change>> {
        while let waiting @ 1.. = self.client.status().await?.extracting {
            bar.set_position(waiting);
            tokio::time::sleep(Duration::from_millis(20)).await;
        }
        let mut changes = Vec::new();
        while let Some(change) = self.feed.next(Duration::ZERO).await? {
            changes.push(change.clone());
        }
        Ok(changes)
    }

    /// A change's URL, with the last line of its Markdown.
    pub async fn last_line(&self, change: &Change) -> Result<String> {
        let markdown = match change {
            Change::Put(page) => self.client.body(page.sha256, page.size).await?,
            Change::Delete(_) => None,
        };
        let markdown = markdown.unwrap_or_default();
        let markdown = String::from_utf8_lossy(&markdown);
        Ok(format!("{}: {}", change.url(), markdown.lines().last().unwrap_or("removed")))
    }
}

/// A search index in a folder, as `lcc index` keeps one.
pub struct SearchIndex {
    client: Client,
    folder: PathBuf,
}

impl SearchIndex {
    pub fn new(client: Client, folder: PathBuf) -> Self {
        Self { client, folder }
    }

    pub async fn update(&self, bar: &ProgressBar) -> Result<Tally> {
        let address = Address::Folder(self.folder.clone());
        let mut indexer = Indexer::new(address, None, self.client.clone(), Selection::default())?;
        indexer.catch_up(|tally| bar.set_position(tally.written)).await?;
        Ok(indexer.tally())
    }

    pub async fn best_hit(&self, query: &str) -> Result<Option<Hit>> {
        let search = Search { query: query.into(), prefix: None, limit: 1, for_ai_input: false };
        Ok(search.run(self.folder.clone()).await?.pop())
    }
}
