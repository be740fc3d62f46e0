//! Everything that is printed: results on standard output; logs and bars on standard error.

use std::io::{self, IsTerminal, Write};
use std::{ffi::OsStr, fmt::Display, time::Duration};

use indicatif::{MultiProgress, ProgressBar, ProgressStyle};
use lcc_model::text::printable;
pub use lcc_model::units::count;
use serde::Serialize;

use crate::{exit::Exit, log};

/// The program's output. Everything goes through it, so that no line is mixed with a progress bar.
#[derive(Clone)]
pub struct Terminal {
    /// True under `--json`.
    json: bool,
    bars: MultiProgress,
}

impl Terminal {
    /// Sends the log to standard error, above any bars.
    pub fn start(json: bool, level: &str) -> Self {
        let bars = MultiProgress::new();
        let above = bars.clone();
        log::start(level, move || AboveBars(above.clone()));
        Self { json, bars }
    }

    pub fn is_json(&self) -> bool {
        self.json
    }

    /// True if standard output may have colours.
    pub fn has_colour(&self) -> bool {
        let is_set =
            |name, test: fn(&OsStr) -> bool| std::env::var_os(name).is_some_and(|it| test(&it));
        io::stdout().is_terminal()
            && !is_set("NO_COLOR", |it| !it.is_empty())
            && !is_set("TERM", |it| it == "dumb")
    }

    /// Prints a command's result: `document` under `--json`, otherwise `text`.
    pub fn result(&self, document: &impl Serialize, text: impl Display) -> anyhow::Result<()> {
        let line = if self.json { serde_json::to_string(document)? } else { text.to_string() };
        Ok(self.line(line.trim_end())?)
    }

    /// Prints the line for which scripts wait, such as `ready http=http://127.0.0.1:8470`.
    pub fn ready(&self, listeners: &[(&str, String)]) -> anyhow::Result<()> {
        let listeners = listeners.iter().map(|(name, address)| format!(" {name}={address}"));
        Ok(self.line(format_args!("ready{}", listeners.collect::<String>()))?)
    }

    /// Prints on standard output. A reader that has gone, like `head`, is no error.
    pub fn line(&self, line: impl Display) -> io::Result<()> {
        match self.bars.suspend(|| writeln!(io::stdout(), "{line}")) {
            Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
            written => written,
        }
    }

    /// Prints advice or a warning on standard error, with control characters escaped.
    pub fn note(&self, note: impl Display) {
        if log::is_json() {
            return tracing::warn!("{note}");
        }
        let note = note.to_string();
        let lines: String = note.lines().map(|line| format!("{}\n", printable(line))).collect();
        // There is nowhere left to report that standard error is closed.
        AboveBars(self.bars.clone()).write_all(lines.as_bytes()).ok();
    }

    /// Prints the error that ends the program. Under `--json` it is also the result.
    pub fn fail(&self, error: &anyhow::Error, exit: Exit) {
        match log::is_json() {
            true => tracing::error!("{error:#}"),
            false => self.note(format_args!("error: {error:#}")),
        }
        if self.json {
            let document = serde_json::json!({"error": format!("{error:#}"), "status": exit as u8});
            self.line(document).ok();
        }
    }

    /// A bar, or a counter if the total is unknown. It shows only on a terminal, until dropped.
    pub fn progress(&self, doing: &'static str, total: Option<u64>) -> ProgressBar {
        let template = match total {
            Some(_) => "{prefix:>10} {wide_bar} {human_pos}/{human_len} {eta} {msg}",
            None => "{prefix:>10} {spinner} {human_pos} {wide_msg}",
        };
        let style = ProgressStyle::with_template(template).expect("the templates are valid");
        let bar = total.map_or_else(ProgressBar::no_length, ProgressBar::new);
        let bar = self.bars.add(bar.with_style(style).with_prefix(doing));
        if !bar.is_hidden() {
            bar.enable_steady_tick(Duration::from_millis(120));
        }
        bar
    }
}

/// A writer to standard error that hides the progress bars while it writes.
struct AboveBars(MultiProgress);

impl Write for AboveBars {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.suspend(|| io::stderr().write(bytes))
    }

    fn flush(&mut self) -> io::Result<()> {
        io::stderr().flush()
    }
}
