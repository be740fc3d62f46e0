//! `lcc apply`: updates a local copy from a subscription's mail. The work is done by `lcc-pull`.

use std::io::{self, Read};
use std::{fs::File, path::Path, path::PathBuf};

use anyhow::{Context, Result, ensure};
use clap::Args;
use lcc_io::unblock;
use lcc_model::{DocumentUrl, Patch, patch::Unreadable, units};
use lcc_pull::{Applied, ApplyOptions, Error};

use crate::{exit::Exit, terminal::Terminal};

const AFTER_HELP: &str = "\
Apply updates in the order in which they were sent. One older than the folder changes nothing.
A file that an update does not fit is left untouched: `lcc pull` brings it up to date.";

#[derive(Args)]
#[command(after_help = AFTER_HELP)]
pub struct Apply {
    /// The saved mail, an mbox of several, or the saved attachment. - is standard input
    update: PathBuf,

    /// The folder that `lcc pull` made, or one file
    copy: PathBuf,

    /// Apply only the changes to this URL
    #[arg(long)]
    url: Option<DocumentUrl>,

    /// Refuse an update that is larger than this, or would make a larger file
    #[arg(long, value_name = "SIZE", default_value = "256MiB", value_parser = units::parse_size)]
    max_size: u64,
    /// Write to COPY although nothing shows that it is a copy of the update's pages
    #[arg(long)]
    force: bool,
}

impl Apply {
    pub async fn run(self, terminal: &Terminal) -> Result<Exit> {
        let applied = unblock(move || self.apply()).await?;
        let Applied { written, removed, unchanged, refused } = &applied;
        for refusal in refused {
            terminal.note(format_args!("not applied: {}: {}", refusal.url, refusal.reason));
        }
        let text = format!(
            "{written} written, {removed} removed, {unchanged} already up to date, {} refused",
            refused.len()
        );
        terminal.result(&applied, text)?;
        Ok(match (refused.len(), written + removed + unchanged) {
            (0, _) => Exit::Done,
            (_, 0) => Exit::Failed,
            _ => Exit::Partly,
        })
    }

    fn apply(self) -> Result<Applied> {
        let read = load(&self.update, self.max_size).and_then(|saved| Ok(patches(&saved)?));
        let mut patches = read.with_context(|| format!("cannot use {}", self.update.display()))?;
        if let Some(url) = &self.url {
            for patch in &mut patches {
                patch.edits.retain(|edit| edit.url == *url);
            }
            ensure!(
                patches.iter().any(|patch| !patch.edits.is_empty()),
                "the update has no change to {url}"
            );
        }
        let options = ApplyOptions { max_size: self.max_size, force: self.force };
        lcc_pull::apply(&patches, &self.copy, options).map_err(|error| match error {
            Error::ForeignFolder(_) => anyhow::anyhow!("{error}\nCheck its name, or give --force."),
            Error::Busy(_) => Exit::TryLater.because(error),
            error => error.into(),
        })
    }
}

/// Reads a file, or standard input for `-`. It fails if there are more than `limit` bytes.
fn load(path: &Path, limit: u64) -> Result<Vec<u8>> {
    let source: Box<dyn Read> =
        if path == "-" { Box::new(io::stdin()) } else { Box::new(File::open(path)?) };
    let mut saved = Vec::new();
    source.take(limit + 1).read_to_end(&mut saved)?;
    ensure!(
        saved.len() as u64 <= limit,
        "it is larger than --max-size, which is {}",
        units::size(limit)
    );
    Ok(saved)
}

/// Decodes `saved` as one patch, or else as mail whose attachments are patches.
fn patches(saved: &[u8]) -> Result<Vec<Patch>, Unreadable> {
    let mut found = vec![Patch::decode(saved)];
    if found == [Err(Unreadable::Foreign)] {
        found = lcc_mail::attachments(saved).iter().map(|file| Patch::decode(file)).collect();
        found.retain(|patch| *patch != Err(Unreadable::Foreign));
    }
    if found.is_empty() { Err(Unreadable::Foreign) } else { found.into_iter().collect() }
}
