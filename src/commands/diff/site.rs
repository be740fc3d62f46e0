//! `lcc diff --prefix`: the diffs of all pages of a site whose text has changed.

use std::collections::BTreeMap;

use anyhow::{Result, bail};
use futures_util::{StreamExt, stream};
use jiff::{SignedDuration, Timestamp};
use lcc_capi::internal::{DiffRequest, Paging};
use lcc_capi::{Client, Error, Selection};
use lcc_model::{Change, Diff, DocumentUrl, Removal, Rendition};
use serde::Serialize;

use super::{CUT, paint};
use crate::cache_access::{await_extraction, explain};
use crate::terminal::{Terminal, count};
use crate::{exit::Exit, filters::Choice};

/// How far back it looks without `--since`.
const USUAL_SPAN: SignedDuration = SignedDuration::from_hours(7 * 24);

/// How many diffs are asked for at once.
const AT_ONCE: usize = 4;

/// What has been found. Under `--json` it is the result.
#[derive(Default, Serialize)]
struct Report {
    since: Timestamp,
    until: Option<Timestamp>,
    /// Only kept under `--json`, since they are otherwise printed as they come.
    diffs: Vec<Diff>,
    /// The pages that were removed with their text.
    removed: Vec<DocumentUrl>,
    failed: Vec<Failed>,
    #[serde(skip)]
    tally: Tally,
}

#[derive(Serialize)]
struct Failed {
    url: DocumentUrl,
    error: String,
}

/// How many pages there are of each kind.
#[derive(Default)]
struct Tally {
    edited: u64,
    new: u64,
    removed: u64,
    /// Those that have no kept version at the start of the span.
    short: u64,
}

/// The pages that may have changed, each with the time of its removal if it is gone.
type Candidates = BTreeMap<DocumentUrl, Option<Timestamp>>;

pub async fn show(
    client: &Client,
    prefix: &DocumentUrl,
    choice: &Choice,
    request: DiffRequest,
    terminal: &Terminal,
) -> Result<Exit> {
    let since = request.since.unwrap_or(request.until.unwrap_or_else(Timestamp::now) - USUAL_SPAN);
    let request = DiffRequest { since: Some(since), nearest: true, ..request };
    let mut selection = Selection::default();
    (selection.provider, selection.mime) = (choice.provider, choice.mime());
    selection.prefix = Some(prefix.to_string());
    await_extraction(client, terminal).await;
    let candidates = candidates(client, selection.clone(), since).await.map_err(explain)?;
    if candidates.is_empty() {
        require_text(client, selection, prefix).await?;
    }

    let bar = terminal.progress("comparing", Some(candidates.len() as u64));
    let ask = async |(url, removed_at): (DocumentUrl, Option<Timestamp>)| {
        (client.diff(&choice.of(url.clone()), request).await, url, removed_at)
    };
    let mut answers = std::pin::pin!(stream::iter(candidates).map(ask).buffered(AT_ONCE));
    let mut report = Report { since, until: request.until, ..Report::default() };
    while let Some((answer, url, removed_at)) = answers.next().await {
        bar.inc(1);
        match (answer, removed_at) {
            (Ok(diff), _) => report.add_diff(diff, terminal)?,
            (Err(Error::Refused { status: 404, .. }), Some(at)) => {
                report.add_removed(url, at, terminal)?
            }
            (Err(Error::Refused { status: 404 | 422, detail }), _) => {
                report.add_failed(url, detail, terminal)
            }
            (Err(Error::TryLater { detail, retry_after: Some(_) }), _) => {
                report.add_failed(url, detail, terminal)
            }
            (Err(error), _) => return Err(explain(error)),
        }
    }
    bar.finish_and_clear();
    if terminal.is_json() {
        terminal.result(&report, "")?;
    } else {
        terminal.note(report.summary());
    }
    Ok(if report.failed.is_empty() { Exit::Done } else { Exit::Partly })
}

/// The pages whose Markdown has changed since that time. The feed of bytes adds the removed pages
/// whose versions are kept for longer than the feed of Markdown remembers them.
async fn candidates(
    client: &Client,
    mut selection: Selection,
    since: Timestamp,
) -> Result<Candidates, Error> {
    let mut found = Candidates::new();
    selection.changed_after = Some(since);
    for rendition in [Rendition::Bytes, Rendition::Markdown] {
        selection.rendition = rendition;
        let (mut cursor, mut more) = (None::<String>, true);
        while more {
            let paging = Paging { since: cursor.as_deref(), limit: 10_000, ..Paging::default() };
            let page = client.changes(&selection, paging).await?;
            for change in page.changes {
                match change {
                    Change::Put(put) if !rendition.is_bytes() => {
                        found.insert(put.url, None);
                    }
                    Change::Delete(removal) if removal.mime.has_text() => {
                        let Removal { url, changed_at, removed_at, .. } = removal;
                        // One that is a removal only in the feed of Markdown has just lost its text.
                        let gone_at =
                            rendition.is_bytes().then(|| removed_at.unwrap_or(changed_at));
                        found.entry(url).or_insert(gone_at);
                    }
                    _ => {}
                }
            }
            (cursor, more) = (Some(page.cursor), page.more);
        }
    }
    found.retain(|_, gone_at| gone_at.is_none_or(|at| at > since));
    Ok(found)
}

/// Fails if no page could have shown a change, since the prefix is mistyped or none has any text.
async fn require_text(
    client: &Client,
    mut selection: Selection,
    prefix: &DocumentUrl,
) -> Result<()> {
    if !has_any(client, &selection).await.map_err(explain)? {
        bail!("the cache holds nothing under {prefix}; check its scheme and its host");
    }
    selection.rendition = Rendition::Markdown;
    if !has_any(client, &selection).await.map_err(explain)? {
        bail!("no page under {prefix} has Markdown to compare; is text.extract off?");
    }
    Ok(())
}

/// True if the feed has any change that the selection matches.
async fn has_any(client: &Client, selection: &Selection) -> Result<bool, Error> {
    let mut cursor = None::<String>;
    loop {
        let paging = Paging { since: cursor.as_deref(), limit: 1, ..Paging::default() };
        let page = client.changes(selection, paging).await?;
        if !page.changes.is_empty() || !page.more {
            return Ok(!page.changes.is_empty());
        }
        cursor = Some(page.cursor);
    }
}

impl Report {
    fn add_diff(&mut self, diff: Diff, terminal: &Terminal) -> Result<()> {
        self.tally.short += u64::from(diff.from.is_some_and(|from| from.stored_at > self.since));
        match (diff.from, diff.to) {
            _ if diff.lines.is_empty() => return Ok(()),
            (None, _) => self.tally.new += 1,
            (_, None) => self.tally.removed += 1,
            _ => self.tally.edited += 1,
        }
        if diff.lines.truncated {
            self.add_failed(diff.url.clone(), CUT.into(), terminal);
        }
        if terminal.is_json() {
            self.diffs.push(diff);
            return Ok(());
        }
        Ok(terminal.line(paint::unified(&diff, terminal.has_colour()))?)
    }

    fn add_removed(&mut self, url: DocumentUrl, at: Timestamp, terminal: &Terminal) -> Result<()> {
        if self.until.is_some_and(|until| until < at) {
            return Ok(());
        }
        self.tally.removed += 1;
        if !terminal.is_json() {
            terminal.line(format_args!("Removed at {at:.0}, and its text is not kept: {url}"))?;
        }
        self.removed.push(url);
        Ok(())
    }

    fn add_failed(&mut self, url: DocumentUrl, error: String, terminal: &Terminal) {
        terminal.note(format_args!("cannot compare {url}: {error}"));
        self.failed.push(Failed { url, error });
    }

    fn summary(&self) -> String {
        let Tally { edited, new, removed, short } = self.tally;
        let mut text = format!(
            "Since {:.0}: {} edited, {new} new, {removed} removed.",
            self.since,
            count(edited, "page")
        );
        if short > 0 {
            let pages = count(short, "page");
            text += &format!(
                "\nFor {pages} no version of that time is kept, so the next one was compared."
            );
        }
        text
    }
}
