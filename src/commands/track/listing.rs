//! What `lcc track` prints.

use anyhow::Result;
use indicatif::HumanCount;
use jiff::Timestamp;
use lcc_catalog::{Stage, TrackReport};
use lcc_model::{Scope, units};
use lcc_store::Store;
use lcc_tracker::Summary;
use serde_json::{Value, json};

use crate::data::is_served;
use crate::table::table;
use crate::terminal::count;
use crate::{exit::Exit, terminal::Terminal};

/// A track's summary, with what keeps its provider waiting among the problems.
fn summarise(store: &Store, report: &TrackReport) -> Result<Summary> {
    let (mut summary, provider) = (Summary::of(report), &report.provider);
    let is_disk_full = !store.bodies.packs().is_bucket() && store.space.is_short_for_good();
    let why = match is_disk_full {
        true => Some(lcc_io::Space::FULL.into()),
        false => store.catalog.queue_status().why_waiting(provider, Timestamp::now())?,
    };
    // The retries are named already, and a Crawl-delay is no problem.
    let why = why.filter(|why| !why.starts_with("the next retry") && summary.refusal.is_none());
    match why {
        _ if report.track.is_stopped => summary.problems.clear(),
        Some(why) if why.contains("Crawl-delay") => summary.notes.push(why),
        why => summary.problems.splice(..0, why).for_each(drop),
    }
    Ok(summary)
}

fn state_of(TrackReport { track, .. }: &TrackReport, summary: &Summary) -> &'static str {
    match track.state.stage {
        _ if track.is_stopped => "stopped",
        _ if summary.refusal.is_some() => "failing",
        Stage::Unseen => "waiting",
        Stage::Knocking | Stage::Surveying | Stage::Crawling => "first visit",
        Stage::KeepingUp => "tracking",
    }
}

fn to_json(report: &TrackReport, summary: &Summary) -> Value {
    let TrackReport { track, provider, .. } = report;
    let (options, state) = (&track.options, &track.state);
    let is_seen = !state.every.is_zero();
    let period =
        |own: Option<_>, in_force| own.or(is_seen.then_some(in_force)).map(units::duration);
    json!({
        "id": provider.id,
        "prefixes": options.prefixes,
        "state": state_of(report, summary),
        "pages": provider.documents,
        "waiting": report.unasked + provider.polling,
        "missing": report.gone.count,
        "failed": report.failed.count + report.retried.count,
        "signals": summary.signals,
        "last_poll": summary.last_poll,
        "next_poll": summary.next_poll,
        "requests_last_day": report.requests,
        "problems": summary.problems,
        "notes": summary.notes,
        "every": period(options.every, state.every),
        "recheck": period(options.recheck, state.recheck),
        "delay": units::duration(provider.terms.delay),
        "max_files": options.max_files.or(is_seen.then_some(state.max_files)),
        "sitemaps": options.sitemaps,
        "include": options.include,
        "exclude": options.exclude,
        "assets": options.assets,
    })
}

/// Prints what a track has found so far.
pub fn started(store: &Store, report: &TrackReport, terminal: &Terminal) -> Result<()> {
    let (TrackReport { track, provider, .. }, summary) = (report, summarise(store, report)?);
    let mut rows = vec![
        ("provider", provider.id.to_string()),
        ("tracking", Scope(track.options.prefixes.clone()).to_string()),
    ];
    let mut advice =
        "\nThe first visit goes on in the server. `lcc track list` shows how far it is.".into();
    if track.state.stage == Stage::KeepingUp {
        let (every, recheck) = (
            track.options.every.unwrap_or(track.state.every),
            track.options.recheck.unwrap_or(track.state.recheck),
        );
        rows.extend([
            (
                "found",
                format!(
                    "{}, {}",
                    count(provider.documents, "document"),
                    units::size(provider.bytes)
                ),
            ),
            ("signals", summary.signals.join(", ")),
            ("requests", HumanCount(report.requests).to_string()),
            (
                "from now on",
                format!(
                    "a poll every {}, and a recheck every {}",
                    units::duration(every),
                    units::duration(recheck)
                ),
            ),
        ]);
        rows.extend(summary.notes.iter().map(|note| ("note", note.clone())));
        advice = match provider.extracting {
            0 => String::new(),
            left => format!("\nThe Markdown of {} is still being made.", count(left, "document")),
        };
    } else if track.state.stage == Stage::Unseen {
        advice.clear();
    }
    rows.extend(summary.problems.iter().map(|problem| ("problem", problem.clone())));
    let text = table(rows.into_iter().map(|(name, value)| [name.into(), value]));
    terminal.result(&to_json(report, &summary), text + &advice)
}

/// Prints all tracks, one to a row, and then their problems.
pub fn list(store: &Store, terminal: &Terminal) -> Result<Exit> {
    let tracks = store.catalog.tracks();
    let heading =
        ["ID", "PAGES", "STATE", "SIGNALS", "LAST POLL", "NEXT POLL", "REQUESTS 24H", "PREFIX"];
    let (mut documents, mut rows, mut problems) =
        (Vec::new(), vec![heading.map(String::from)], Vec::new());
    for id in tracks.all()? {
        let Some(report) = tracks.report(id)? else { continue };
        let summary = summarise(store, &report)?;
        let time = |time: Option<Timestamp>| time.map_or("-".into(), |time| format!("{time:.0}"));
        rows.push([
            id.to_string(),
            report.provider.documents.to_string(),
            state_of(&report, &summary).into(),
            if summary.signals.is_empty() { "-".into() } else { summary.signals.join(",") },
            time(summary.last_poll),
            time(summary.next_poll),
            report.requests.to_string(),
            Scope(report.track.options.prefixes.clone()).summary(),
        ]);
        problems.extend(summary.problems.iter().map(|problem| [id.to_string(), problem.clone()]));
        documents.push(to_json(&report, &summary));
    }
    let text = match (documents.len(), problems.len()) {
        (0, _) => "No site is tracked. Start with `lcc track URL_PREFIX`.".into(),
        (_, 0) => table(rows),
        _ => format!("{}\nProblems:\n{}", table(rows), table(problems)),
    };
    terminal.result(&documents, text)?;
    if !documents.is_empty() && !is_served(store)? {
        terminal.note("No server is running on this cache, so no site is being polled.");
    }
    Ok(Exit::Done)
}
