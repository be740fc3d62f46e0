//! `lcc search`: searches a folder that `lcc index` has made.

use std::{ffi::OsString, path::PathBuf};

use anyhow::{Result, anyhow};
use clap::Args;
use lcc_index::{Address, Hit};
use lcc_model::{DocumentUrl, text::printable};

use super::index::explain;
use crate::{exit::Exit, terminal::Terminal};

const AFTER_HELP: &str = "\
Any text is a query. Pages with all of its words in one section come first, and then those with some.
A phrase in double quotes has to be there as it is written.

    lcc search 'opening hours' --index ./index
    lcc search '\"write-ahead log\" pg_wal' --index ./index --prefix https://example.org/docs/";

#[derive(Args)]
#[command(after_help = AFTER_HELP)]
pub struct Search {
    /// The words to look for
    #[arg(allow_hyphen_values = true)]
    query: OsString,

    // The rest of a query that was typed without quotes.
    #[arg(hide = true)]
    words: Vec<OsString>,

    /// The folder that `lcc index` keeps
    #[arg(long, value_name = "DIR")]
    index: PathBuf,

    /// Only pages whose URL begins like this
    #[arg(long, value_name = "URL")]
    prefix: Option<DocumentUrl>,

    /// The most pages to show
    #[arg(long, value_name = "N", default_value_t = 10, value_parser = clap::value_parser!(u16).range(1..=10_000))]
    limit: u16,
}

impl Search {
    pub async fn run(self, terminal: &Terminal) -> Result<Exit> {
        let words = std::iter::once(&self.query).chain(&self.words).map(|it| it.to_string_lossy());
        let query = Vec::from_iter(words).join(" ");
        let search = lcc_index::Search {
            query,
            prefix: self.prefix,
            limit: self.limit.into(),
            for_ai_input: false,
        };
        let hits = search.run(require_folder(self.index)?).await.map_err(explain)?;
        if hits.is_empty() && !terminal.is_json() {
            terminal.note("Nothing was found.");
        } else {
            terminal.result(
                &serde_json::json!({"hits": hits}),
                listing(&hits, terminal.has_colour()),
            )?;
        }
        Ok(Exit::Done)
    }
}

/// Refuses an engine's address in place of the folder of `--index`.
pub fn require_folder(index: PathBuf) -> Result<PathBuf> {
    match Address::parse(index.as_os_str()) {
        Ok(Address::Folder(folder)) => Ok(folder),
        _ => Err(Exit::Usage
            .because(anyhow!("--index takes a folder; an engine is searched by its own API"))),
    }
}

fn listing(hits: &[Hit], has_colour: bool) -> String {
    let styled = |style: &str, text: &str| match has_colour {
        true => format!("\x1b[{style}m{}\x1b[0m", printable(text)),
        false => printable(text).into(),
    };
    let mut text = String::new();
    for (rank, hit) in hits.iter().enumerate() {
        if !hit.complete && (rank == 0 || hits[rank - 1].complete) {
            text += "With only some of the words:\n\n";
        }
        let mut names =
            Vec::from_iter([&hit.title, &hit.heading].into_iter().flatten().map(String::as_str));
        names.dedup();
        if !names.is_empty() {
            text += &(styled("1", &names.join(" > ")) + "\n");
        }
        text += &(styled("36", &hit.url) + "\n  ");
        let mut end = 0;
        for mark in &hit.marks {
            text += &printable(&hit.snippet[end..mark.start]);
            text += &styled("1;33", &hit.snippet[mark.clone()]);
            end = mark.end;
        }
        text += &format!("{}\n\n", printable(&hit.snippet[end..]));
    }
    text
}
