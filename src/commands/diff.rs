//! `lcc diff`: shows what changed in the text of one page, or of all under a prefix.

mod paint;
mod site;

use anyhow::{Result, anyhow};
use clap::Args;
use jiff::Timestamp;
use lcc_capi::internal::{DiffRequest, DocumentName};
use lcc_capi::{Client, Error};
use lcc_catalog::CLOCK_SLACK;
use lcc_model::{Diff, DocumentUrl};

use crate::cache_access::{CacheAccess, explain_look_up};
use crate::filters::{Choice, parse_time};
use crate::{exit::Exit, terminal::Terminal};

const AFTER_HELP: &str = "\
It prints a unified diff of the Markdown, in which a line is a paragraph. A time is a date such as
2026-12-01 or 2026-12-01T08:00+01:00, in UTC without a zone, or an age such as 7d.

    lcc diff https://example.org/fees.html
    lcc diff https://example.org/fees.html --since 2026-11-01 --until 2026-12-01
    lcc diff --prefix https://example.org/ --since 7d";

const CUT: &str = "the diff is too long, and only its start is shown";

#[derive(Args)]
#[command(after_help = AFTER_HELP)]
pub struct DiffCommand {
    #[arg(required_unless_present = "prefix")]
    url: Option<DocumentUrl>,
    /// Compare all pages under this URL. Without a value, under the one that is given anyway
    #[arg(long, value_name = "URL")]
    prefix: Option<Option<DocumentUrl>>,
    /// The earlier time [default: just before the last edit; with --prefix, 7d]
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    since: Option<Timestamp>,
    /// The later time [default: now]
    #[arg(long, value_name = "TIME", value_parser = parse_time)]
    until: Option<Timestamp>,
    /// If the history does not reach back to --since, begin where it does. --prefix implies it
    #[arg(long)]
    nearest: bool,
    /// How many unchanged lines to show on each side of a change [default: 1]
    #[arg(long, value_name = "LINES", value_parser = clap::value_parser!(u8).range(..=100))]
    context: Option<u8>,
    #[command(flatten)]
    choice: Choice,
    #[command(flatten)]
    cache: CacheAccess,
}

impl DiffCommand {
    pub async fn run(self, terminal: &Terminal) -> Result<Exit> {
        let Self { since, until, context, nearest, choice, .. } = self;
        if since.zip(until).is_some_and(|(since, until)| since > until) {
            return Err(Exit::Usage.because(anyhow!("--since is later than --until")));
        }
        if since.is_some_and(|since| since > Timestamp::now() + CLOCK_SLACK) {
            return Err(Exit::Usage
                .because(anyhow!("--since lies in the future; without a zone, a time is in UTC")));
        }
        let (client, request) =
            (self.cache.client()?, DiffRequest { since, until, context, nearest });
        match (self.url, self.prefix) {
            (Some(url), None) => {
                let diff = diff_of(&client, &choice.of(url), request).await?;
                if terminal.is_json() {
                    terminal.result(&diff, "")?;
                } else if diff.lines.is_empty() {
                    terminal.note(no_change(&diff, request));
                } else {
                    terminal.line(paint::unified(&diff, terminal.has_colour()))?;
                }
                if diff.lines.truncated {
                    terminal.note(CUT);
                    return Ok(Exit::Partly);
                }
                Ok(Exit::Done)
            }
            (Some(prefix), Some(None)) | (None, Some(Some(prefix))) => {
                site::show(&client, &prefix, &choice, request, terminal).await
            }
            _ => Err(Exit::Usage
                .because(anyhow!("give one URL: that of a page, or with --prefix of a site"))),
        }
    }
}

/// The diff of one page, or an error that says what would help.
async fn diff_of(client: &Client, name: &DocumentName, request: DiffRequest) -> Result<Diff> {
    let nearest = DiffRequest { nearest: true, ..request };
    match client.diff(name, request).await {
        Ok(diff) => Ok(diff),
        Err(Error::Refused { status: 404, detail }) if client.diff(name, nearest).await.is_ok() => {
            Err(anyhow!("{detail}\nWith --nearest, the diff makes do with what is kept."))
        }
        Err(error) => Err(explain_look_up(error, client, name).await),
    }
}

fn no_change(diff: &Diff, request: DiffRequest) -> String {
    match (diff.to, request.since) {
        (None, _) => "The page was absent at both times.".into(),
        (Some(_), None) => format!("No edit of its text as {} is kept.", diff.mime),
        (Some(_), Some(_)) => "Its text is the same at both times.".into(),
    }
}
