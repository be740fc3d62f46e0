//! Prints a listing page by page.

use std::io::{self, Seek, Write};

use clap::ValueEnum;
use lcc_model::{Change, text::printable, units::size};
use serde_json::json;
use tempfile::SpooledTempFile;

/// How much of `--json`'s output is held in memory. More than this waits in a temporary file.
const HELD_IN_MEMORY: usize = 4 << 20;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, ValueEnum)]
pub enum Format {
    /// Columns for people
    #[default]
    Table,
    /// JSON Lines: one object for each document or change
    Jsonl,
    /// One URL a line
    Urls,
}

/// What is listed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Listing {
    /// The live documents.
    Documents,
    /// The feed, removals included.
    Changes,
}

/// Writes documents or changes to standard output, in one format.
pub struct Printer {
    format: Format,
    listing: Listing,
    /// The inside of `--json`'s array. It is held back, so that a failure prints only its error.
    array: Option<SpooledTempFile>,
    /// True until the first entry has been printed.
    is_empty: bool,
}

impl Printer {
    pub fn new(format: Format, json: bool, listing: Listing) -> Self {
        let array = json.then(|| SpooledTempFile::new(HELD_IN_MEMORY));
        Self { format, listing, array, is_empty: true }
    }

    pub fn print(&mut self, changes: &[Change]) -> io::Result<()> {
        let mut text = String::new();
        for change in changes {
            text += &self.entry(change)?;
            self.is_empty = false;
        }
        match &mut self.array {
            Some(array) => array.write_all(text.as_bytes()),
            None => io::stdout().write_all(text.as_bytes()),
        }
    }

    /// True if a table was asked for and has no rows, so that the user has seen nothing.
    pub fn is_empty_table(&self) -> bool {
        self.is_empty && self.array.is_none() && self.format == Format::Table
    }

    /// Ends the listing. With `--json`, this prints the whole document.
    pub fn finish(self, cursor: &str, more: bool) -> io::Result<()> {
        let mut out = io::stdout().lock();
        if let Some(mut array) = self.array {
            let key = match self.listing {
                Listing::Documents => "documents",
                Listing::Changes => "changes",
            };
            write!(out, r#"{{"{key}":["#)?;
            array.rewind()?;
            io::copy(&mut array, &mut out)?;
            writeln!(out, r#"],"cursor":{},"more":{more}}}"#, json!(cursor))?;
        }
        out.flush()
    }

    fn entry(&self, change: &Change) -> serde_json::Result<String> {
        if self.array.is_some() {
            let comma = if self.is_empty { "" } else { "," };
            return Ok(format!("{comma}{}", serde_json::to_string(change)?));
        }
        Ok(match self.format {
            Format::Table if self.is_empty => {
                columns(["CHANGED (UTC)", "PROVIDER", "SIZE", "TYPE", "URL"]) + &row(change)
            }
            Format::Table => row(change),
            Format::Jsonl => serde_json::to_string(change)? + "\n",
            Format::Urls => format!("{}\n", printable(change.url().as_str())),
        })
    }
}

fn row(change: &Change) -> String {
    let (provider, size, mime) = match change {
        Change::Put(put) => (put.provider, size(put.size), &put.mime),
        Change::Delete(removal) => (removal.provider, "removed".into(), &removal.mime),
    };
    let time = change.changed_at().strftime("%Y-%m-%d %H:%M:%S").to_string();
    columns([&time, &provider.to_string(), &size, mime.as_str(), change.url().as_str()])
}

/// One line of the table. The widths are fixed, since the first page is printed before the last is
/// known.
fn columns(cells: [&str; 5]) -> String {
    let [time, provider, size, mime, url] = cells.map(printable);
    format!("{time:19}  {provider:>8}  {size:>9}  {mime:16}  {url}\n")
}
