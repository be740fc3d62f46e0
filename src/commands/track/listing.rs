//! What `lcc track` prints for people.

use jiff::Timestamp;
use lcc_console::admin::{TrackPhase, TrackView};
use lcc_model::{Scope, units};

use crate::table::table;
use crate::terminal::count;

/// What a track has found so far.
pub fn started(track: &TrackView) -> String {
    let mut rows = vec![
        ("provider", track.id.to_string()),
        ("tracking", Scope(track.prefixes.clone()).to_string()),
    ];
    let mut advice =
        "\nThe first visit goes on in the server. `lcc track list` shows how far it is.".into();
    if let (true, Some(every), Some(recheck)) = (track.visit.is_done, &track.every, &track.recheck)
    {
        rows.extend([
            ("found", format!("{}, {}", count(track.pages, "document"), units::size(track.bytes))),
            ("signals", track.signals.join(", ")),
            ("requests", units::number(track.requests_last_day)),
            ("from now on", format!("a poll every {every}, and a recheck every {recheck}")),
        ]);
        rows.extend(track.notes.iter().map(|note| ("note", note.clone())));
        advice = match track.extracting {
            0 => String::new(),
            left => format!("\nThe Markdown of {} is still being made.", count(left, "document")),
        };
    } else if track.state == TrackPhase::Waiting {
        advice.clear();
    }
    rows.extend(track.problems.iter().map(|problem| ("problem", problem.clone())));
    table(rows.into_iter().map(|(name, value)| [name.into(), value])) + &advice
}

/// All tracks, one to a row, and then their problems.
pub fn list(tracks: &[TrackView]) -> String {
    let time = |time: Option<Timestamp>| time.map_or("-".into(), |time| format!("{time:.0}"));
    let row = |track: &TrackView| {
        [
            track.id.to_string(),
            track.pages.to_string(),
            track.state.to_string(),
            if track.signals.is_empty() { "-".into() } else { track.signals.join(",") },
            time(track.last_poll),
            time(track.next_poll),
            track.requests_last_day.to_string(),
            Scope(track.prefixes.clone()).summary(),
        ]
    };
    let heading =
        ["ID", "PAGES", "STATE", "SIGNALS", "LAST POLL", "NEXT POLL", "REQUESTS 24H", "PREFIX"];
    let rows = table(std::iter::once(heading.map(String::from)).chain(tracks.iter().map(row)));
    let problems = tracks
        .iter()
        .flat_map(|it| it.problems.iter().map(|problem| [it.id.to_string(), problem.clone()]));
    match table(problems) {
        _ if tracks.is_empty() => "No site is tracked. Start with `lcc track URL_PREFIX`.".into(),
        none if none.is_empty() => rows,
        problems => format!("{rows}\nProblems:\n{problems}"),
    }
}
