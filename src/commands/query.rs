//! `lcc query`: lists the selected documents, or their changes.

mod printer;

use std::io::{self, ErrorKind};
use std::num::NonZeroU64;

use anyhow::Result;
use clap::Args;
use lcc_capi::{Selection, internal::Paging};

use crate::cache_access::{CacheAccess, explain};
use crate::filters::{self, Filters};
use crate::{exit::Exit, terminal::Terminal};
use printer::{Format, Listing, Printer};

/// How many entries each request asks for.
const PAGE: u16 = 1000;

const AFTER_HELP: &str = "\
Documents are listed in the order of their latest change. One that changes during the listing
appears again further down. The cursor to go on from is printed on standard error.

  lcc query --prefix https://example.org/docs/ --mime 'text/*' --changed-after 7d
  lcc query --since \"$CURSOR\" --format jsonl";

#[derive(Args)]
#[command(after_help = AFTER_HELP)]
pub struct Query {
    #[command(flatten)]
    cache: CacheAccess,

    /// List the feed of changes, removals included, instead of the live documents
    #[arg(long)]
    changes: bool,

    /// List the changes after this cursor, removals included
    #[arg(long, value_name = "CURSOR")]
    since: Option<String>,

    /// Stop after this many
    #[arg(long, value_name = "N")]
    limit: Option<NonZeroU64>,

    /// How to print them, unless --json is given
    #[arg(long, value_enum, default_value_t)]
    format: Format,

    #[command(flatten)]
    filters: Filters,
}

impl Query {
    pub async fn run(self, terminal: &Terminal) -> Result<Exit> {
        match self.list(terminal).await {
            Err(error) if reader_has_gone(&error) => Ok(Exit::Done),
            listed => listed.map(|()| Exit::Done),
        }
    }

    async fn list(self, terminal: &Terminal) -> Result<()> {
        let (client, selection) = (self.cache.client()?, Selection::from(self.filters));
        let is_feed = self.changes || self.since.is_some();
        let listing = if is_feed { Listing::Changes } else { Listing::Documents };
        let mut printer = Printer::new(self.format, terminal.is_json(), listing);
        let mut since = filters::cursor(self.since.as_deref()).map(String::from);
        let mut wanted = self.limit.map_or(u64::MAX, u64::from);
        let last = loop {
            let limit = u16::try_from(wanted).map_or(PAGE, |wanted| wanted.min(PAGE));
            let paging = Paging { since: since.as_deref(), limit, ..Paging::default() };
            let page = if is_feed {
                client.changes(&selection, paging).await
            } else {
                client.documents(&selection, paging).await
            };
            let page = page.map_err(explain)?;
            printer.print(&page.changes)?;
            wanted = wanted.saturating_sub(page.changes.len() as u64);
            if !page.more || wanted == 0 {
                break page;
            }
            since = Some(page.cursor);
        };

        if printer.is_empty_table() {
            terminal.note(if is_feed { "No changes." } else { "No documents match." });
        }
        printer.finish(&last.cursor, last.more)?;
        if !terminal.is_json() && (is_feed || last.more) {
            terminal.note(format_args!("To go on from here: --since {}", last.cursor));
        }
        Ok(())
    }
}

/// True if the program that reads the output has closed the pipe, as `head` does.
fn reader_has_gone(error: &anyhow::Error) -> bool {
    error.downcast_ref::<io::Error>().is_some_and(|error| error.kind() == ErrorKind::BrokenPipe)
}
