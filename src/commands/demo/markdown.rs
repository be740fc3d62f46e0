//! The demo's reader of Markdown.

use std::time::Duration;

use anyhow::Result;
use indicatif::ProgressBar;
use lcc_capi::{Change, Client, Feed, Rendition, Selection};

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
        let mut markdown = Vec::new();
        if let Change::Put(page) = change
            && let Some(mut content) = self.client.content(page.sha256, page.size).await?
        {
            while let Some(piece) = content.piece().await? {
                markdown.extend(piece);
            }
        }
        let markdown = String::from_utf8_lossy(&markdown);
        Ok(format!("{}: {}", change.url(), markdown.lines().last().unwrap_or("removed")))
    }
}
