//! The log: its level, and its two formats.

use std::io::{self, IsTerminal};
use std::sync::atomic::{AtomicBool, Ordering};
use std::{env, fmt, str::FromStr};

use lcc_model::Invalid;
use tracing::{Event, Subscriber};
use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::fmt::format::{self, Full, Json, Writer};
use tracing_subscriber::fmt::{FmtContext, FormatEvent, FormatFields, MakeWriter};
use tracing_subscriber::{prelude::*, registry::LookupSpan};

/// True if the log is written as JSON. It is a global because the log starts before the settings
/// that name its format are read.
static IS_JSON: AtomicBool = AtomicBool::new(false);

/// The format of the lines of the log.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Format {
    Text,
    /// One object a line.
    Json,
}

impl Format {
    /// Switches the whole process's log to this format.
    pub fn activate(self) {
        IS_JSON.store(self == Self::Json, Ordering::Relaxed);
    }
}

impl FromStr for Format {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        match text.to_ascii_lowercase().as_str() {
            "text" => Ok(Self::Text),
            "json" => Ok(Self::Json),
            _ => Err(Invalid::new(text, "text or json")),
        }
    }
}

pub fn is_json() -> bool {
    IS_JSON.load(Ordering::Relaxed)
}

/// Starts the log on `writer`, at `level` unless `LCC_LOG` gives another.
pub fn start(level: &str, writer: impl for<'a> MakeWriter<'a> + Send + Sync + 'static) {
    // Read here too, since most commands load no settings.
    if let Ok(Ok(format)) = env::var("LCC_LOG_FORMAT").map(|name| name.trim().parse::<Format>()) {
        format.activate();
    }
    let colour = io::stderr().is_terminal() && env::var_os("NO_COLOR").is_none_or(|v| v.is_empty());
    let text = format::format().with_target(false);
    let json = text.clone().json().flatten_event(true);
    let lines = tracing_subscriber::fmt::layer()
        .with_writer(writer)
        .with_ansi(colour)
        .log_internal_errors(false)
        .event_format(SwitchableFormat { text, json });
    tracing_subscriber::registry().with(lines).with(filter(level)).init();
}

/// Selects the lines to log. The level applies to lcc's own lines, and libraries log only warnings
/// and errors: a database driver's other lines would show its parameters.
fn filter(default: &str) -> Targets {
    let chosen = env::var("LCC_LOG").ok().and_then(|level| level.parse().ok());
    let level = chosen.or(default.parse().ok()).unwrap_or(LevelFilter::INFO);
    Targets::new().with_default(level.min(LevelFilter::WARN)).with_target("lcc", level)
}

/// Writes each line in the format that is active at that moment.
struct SwitchableFormat {
    text: format::Format<Full>,
    json: format::Format<Json>,
}

impl<S, N> FormatEvent<S, N> for SwitchableFormat
where
    S: Subscriber + for<'a> LookupSpan<'a>,
    N: for<'a> FormatFields<'a> + 'static,
{
    fn format_event(&self, context: &FmtContext<S, N>, out: Writer, event: &Event) -> fmt::Result {
        match is_json() {
            true => self.json.format_event(context, out, event),
            false => self.text.format_event(context, out, event),
        }
    }
}
