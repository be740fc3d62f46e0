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

/// Like the log itself, it is the whole process's. The log begins before the settings are read.
static IS_JSON: AtomicBool = AtomicBool::new(false);

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Format {
    Text,
    /// One object a line.
    Json,
}

impl Format {
    pub fn choose(self) {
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

/// `level` holds unless `LCC_LOG` says otherwise.
pub fn start(level: &str, writer: impl for<'a> MakeWriter<'a> + Send + Sync + 'static) {
    // For the commands that take no settings.
    if let Ok(Ok(format)) = env::var("LCC_LOG_FORMAT").map(|name| name.trim().parse::<Format>()) {
        format.choose();
    }
    let colour = io::stderr().is_terminal() && env::var_os("NO_COLOR").is_none_or(|v| v.is_empty());
    let text = format::format().with_target(false);
    let json = text.clone().json().flatten_event(true);
    let lines = tracing_subscriber::fmt::layer()
        .with_writer(writer)
        .with_ansi(colour)
        .log_internal_errors(false)
        .event_format(Chosen { text, json });
    tracing_subscriber::registry().with(lines).with(filter(level)).init();
}

/// The level is for lcc's own lines only: a database driver's would show its parameters.
fn filter(default: &str) -> Targets {
    let chosen = env::var("LCC_LOG").ok().and_then(|level| level.parse().ok());
    let level = chosen.or(default.parse().ok()).unwrap_or(LevelFilter::INFO);
    Targets::new().with_default(level.min(LevelFilter::WARN)).with_target("lcc", level)
}

struct Chosen {
    text: format::Format<Full>,
    json: format::Format<Json>,
}

impl<S, N> FormatEvent<S, N> for Chosen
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
