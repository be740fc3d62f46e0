//! A diff as it is printed, with the changed words in colour on a terminal.

use std::time::{Duration, Instant};

use lcc_diff::{MarkedLine, mark_words};
use lcc_model::{Diff, LineDiff, text::printable};

const BOLD: &str = "\x1b[1m";
const CYAN: &str = "\x1b[36m";
const RED: &str = "\x1b[1;31m";
const GREEN: &str = "\x1b[1;32m";
const PLAIN: &str = "\x1b[0m";

/// How long the search for the changed words of one diff may take.
const SEARCH_TIME: Duration = Duration::from_secs(1);

/// The lines of a diff, without a last line end. A page's own control characters are escaped.
pub fn unified(diff: &Diff, has_colour: bool) -> String {
    let paint =
        |colour, line: &str| if has_colour { painted(colour, line) } else { harmless(line) };
    let mut lines = diff.names().map(|name| paint(BOLD, &name)).to_vec();
    let deadline = Instant::now() + SEARCH_TIME;
    for hunk in &diff.lines.hunks {
        lines.push(paint(CYAN, &hunk.header()));
        if has_colour {
            lines.extend(with_words_painted(&hunk.lines, deadline));
        } else {
            lines.extend(hunk.lines.iter().map(|line| harmless(line)));
        }
    }
    lines.extend(diff.lines.truncated.then(|| LineDiff::CUT.to_owned()));
    lines.join("\n")
}

/// The lines of a hunk, with colour on the words that differ.
fn with_words_painted(lines: &[String], deadline: Instant) -> Vec<String> {
    let paint = |MarkedLine { sign, pieces }| {
        let colour = if sign == '-' { RED } else { GREEN };
        let pieces = std::iter::once((sign.into(), matches!(sign, '-' | '+'))).chain(pieces);
        pieces
            .map(
                |(text, is_changed)| {
                    if is_changed { painted(colour, &text) } else { harmless(&text) }
                },
            )
            .collect()
    };
    mark_words(lines, deadline).into_iter().map(paint).collect()
}

fn painted(colour: &str, text: &str) -> String {
    if text.is_empty() { String::new() } else { format!("{colour}{}{PLAIN}", harmless(text)) }
}

/// Escapes the control characters other than tabs.
fn harmless(text: &str) -> String {
    Vec::from_iter(text.split('\t').map(printable)).join("\t")
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_the_changed_words_have_colour_and_a_page_cannot_drive_the_terminal() {
        let run = ["-It costs 1000.", "+It costs 1100.\x1b", "+New"].map(String::from);
        assert_eq!(
            with_words_painted(&run, Instant::now() + Duration::from_secs(3600)),
            [
                format!("{RED}-{PLAIN}It costs {RED}1000{PLAIN}."),
                format!("{GREEN}+{PLAIN}It costs {GREEN}1100{PLAIN}.{GREEN}\\u{{1b}}{PLAIN}"),
                format!("{GREEN}+{PLAIN}{GREEN}New{PLAIN}"),
            ]
        );
    }
}
