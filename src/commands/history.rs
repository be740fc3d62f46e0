//! `lcc history`: lists the kept versions of one document.

use anyhow::Result;
use clap::Args;
use jiff::{RoundMode, Timestamp, TimestampRound, Unit};
use lcc_model::{DocumentUrl, ListedVersion, VersionPage, units};

use crate::cache_access::{CacheAccess, explain_look_up};
use crate::{exit::Exit, filters::Choice, table::table, terminal::Terminal};

const AFTER_HELP: &str = "\
The newest version comes first. Its time can be given to `lcc diff`, or as `at` to /v1/document.

    lcc history https://example.org/fees.html";

#[derive(Args)]
#[command(after_help = AFTER_HELP)]
pub struct History {
    url: DocumentUrl,
    #[command(flatten)]
    choice: Choice,
    #[command(flatten)]
    cache: CacheAccess,
}

impl History {
    pub async fn run(self, terminal: &Terminal) -> Result<Exit> {
        let (client, name) = (self.cache.client()?, self.choice.of(self.url));
        let page_after = async |cursor: Option<&str>| match client.versions(&name, cursor).await {
            Ok(page) => Ok(page),
            Err(error) => Err(explain_look_up(error, &client, &name).await),
        };
        let mut all = page_after(None).await?;
        while all.more {
            let page = page_after(Some(&all.cursor)).await?;
            (all.cursor, all.more) = (page.cursor, page.more);
            all.versions.extend(page.versions);
        }
        terminal.result(&all, listing(&all)).map(|()| Exit::Done)
    }
}

fn listing(VersionPage { removed_at, versions, .. }: &VersionPage) -> String {
    let heading = ["VERSION", "STORED", "SIZE", "TEXT", "SHA-256"].map(String::from);
    let removal = |at: Option<Timestamp>| {
        [
            String::new(),
            at.map(shown).unwrap_or_default(),
            String::new(),
            "removed".into(),
            String::new(),
        ]
    };
    let mut rows = vec![heading];
    rows.extend(removed_at.map(|at| removal(Some(at))));
    for (index, version) in versions.iter().enumerate() {
        rows.push(row(version));
        if let Some(before) = versions.get(index + 1).filter(|_| version.new) {
            // Its time is known only if the version that it ended is kept.
            rows.push(removal(before.ended_at.filter(|_| before.number + 1 == version.number)));
        }
    }
    table(rows)
}

fn row(version: &ListedVersion) -> [String; 5] {
    let text = match version.text_changed {
        Some(true) if version.new => "new",
        Some(true) => "changed",
        Some(false) => "same",
        None => "-",
    };
    let ListedVersion { number, stored_at, size, sha256, .. } = version;
    [number.to_string(), shown(*stored_at), units::size(*size), text.into(), sha256.to_string()]
}

/// A time rounded up to the millisecond, so that a look-up of it finds what began then.
fn shown(time: Timestamp) -> String {
    let up = TimestampRound::new().smallest(Unit::Millisecond).mode(RoundMode::Ceil);
    format!("{:.3}", time.round(up).unwrap_or(time))
}
