//! Puts releases and mirrors into words, for `lcc release`.

use std::iter::once;

use lcc_model::{Mirror, Order, Release, ReleaseState, Releases, units::size};

use crate::table::table;

/// One sentence on the state of a release.
pub fn release(
    Release { number, documents, bytes, state, quorum, deadline, .. }: &Release,
) -> String {
    let outcome = match state {
        ReleaseState::Staging => {
            format!(
                "is staging. It is installed if {quorum} of the mirrors have it by {deadline:.0}"
            )
        }
        ReleaseState::TimedOut => {
            format!("was not staged by {quorum} of the mirrors in time, so nothing is installed")
        }
        ReleaseState::Installed => "is installed".into(),
        ReleaseState::Cancelled => "was cancelled, so nothing is installed".into(),
        other => format!("was {}", other.as_str()),
    };
    format!("Release {number} ({documents} documents, {}) {outcome}.", size(*bytes))
}

/// One sentence on a release that is scheduled.
pub fn order(Order { at, quorum, .. }: &Order) -> String {
    let when = at.map_or("each time that the queue has drained".into(), |at| format!("at {at:.0}"));
    format!("A release will be made {when}, with a quorum of {quorum}.")
}

/// The output of `lcc release list`: the releases, those that are scheduled, and the mirrors.
pub fn all(Releases { releases, orders, mirrors }: &Releases) -> String {
    let release = |it: &Release| {
        let state = match it.state {
            ReleaseState::Staging => format!("staging until {:.0}, for {}", it.deadline, it.quorum),
            ReleaseState::Replaced | ReleaseState::RolledBack if it.has_timed_out => {
                format!("{}; going back to it timed out", it.state.as_str())
            }
            other => other.as_str().into(),
        };
        let made = format!("{:.0}", it.made_at);
        [it.number.to_string(), made, it.documents.to_string(), size(it.bytes), state]
    };
    let mirror = |it: &Mirror| {
        let installed = it.report.installed.map_or("none".into(), |id| id.number.to_string());
        let heard = format!("{:.0}", it.seen_at);
        [it.report.name.to_string(), installed, heard, it.describe().to_string()]
    };
    let releases = section(
        ["RELEASE", "MADE", "DOCUMENTS", "SIZE", "STATE"],
        releases.iter().map(release).collect(),
        "No release yet. Make one with `lcc release create`.\n",
    );
    let mirrors = section(
        ["MIRROR", "RELEASE", "HEARD", "STATE"],
        mirrors.iter().map(mirror).collect(),
        "No mirror is known. Start one with `lcc mirror`.\n",
    );
    let orders: String = orders.iter().map(|it| order(it) + "\n").collect();
    format!("{releases}{orders}\n{mirrors}")
}

fn section<const N: usize>(heading: [&str; N], rows: Vec<[String; N]>, if_empty: &str) -> String {
    if rows.is_empty() {
        if_empty.into()
    } else {
        table(once(heading.map(String::from)).chain(rows))
    }
}
