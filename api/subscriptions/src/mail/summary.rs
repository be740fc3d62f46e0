//! What changed between two versions of a text, in a few lines.

use std::time::{Duration, Instant};

use lcc_model::text::{excerpt, printable};
use similar::{Algorithm, DiffTag, capture_diff_slices_deadline};

/// The most lines that are shown as removed or added.
const MOST_LINES: usize = 12;
const LONGEST_LINE: usize = 300;
/// Characters that are shown ahead of the first difference in a line.
const CONTEXT: usize = 120;
/// A changed line that is shorter says too little by itself, so the line before it is shown too.
const SHORT_LINE: usize = 40;
/// How long the comparison may take before it settles for a coarser answer.
const DIFF_TIMEOUT: Duration = Duration::from_millis(200);

/// The lines that were removed and added, marked with `-` and `+`, after those that say where.
pub fn differences(old: &[String], new: &[String]) -> String {
    let deadline = Some(Instant::now() + DIFF_TIMEOUT);
    let steps = capture_diff_slices_deadline(Algorithm::Myers, old, new, deadline);
    let (mut text, mut changed, mut unshown) = (String::new(), 0, 0);
    let mut show = |sign, line: &str, skip| {
        let cut = if skip > 0 { "…" } else { "" };
        text += &format!("  {sign} {cut}{}\n", printable(&excerpt(&line[skip..], LONGEST_LINE)));
    };
    for (_, gone, come) in
        steps.iter().map(|step| step.as_tag_tuple()).filter(|step| step.0 != DiffTag::Equal)
    {
        let (gone, before) = (&old[gone], &new[unshown..come.start]);
        unshown = come.end;
        let come = &new[come];
        if changed < MOST_LINES {
            let first = come.first().or(gone.first()).map_or("", String::as_str);
            surroundings(before, first).for_each(|line| show(' ', line, 0));
        }
        for row in 0..gone.len().max(come.len()) {
            let (gone, come) = (gone.get(row), come.get(row));
            let skip = gone.zip(come).map_or(0, |(gone, come)| unchanged_start(gone, come));
            for (sign, line) in gone.map(|it| ('-', it)).into_iter().chain(come.map(|it| ('+', it)))
            {
                changed += 1;
                if changed <= MOST_LINES {
                    show(sign, line, skip);
                }
            }
        }
    }
    match changed {
        0 => {
            "  Its main text is the same. Only its markup, or what surrounds that text, changed.\n"
                .into()
        }
        1..=MOST_LINES => text,
        all => format!("{text}  … and {} more lines\n", all - MOST_LINES),
    }
}

/// Those of the unchanged lines `before` an edit that make its `first` line understood: the heading
/// of its section, and the head of its table or else the line that leads up to it.
fn surroundings<'a>(before: &'a [String], first: &str) -> impl Iterator<Item = &'a str> {
    let is_heading =
        |line: &str| line.starts_with('#') && line.trim_start_matches('#').starts_with(' ');
    let is_row = |line: &str| line.starts_with('|');
    let heading = before.iter().rposition(|line| is_heading(line));
    let table = before.len() - before.iter().rev().take_while(|line| is_row(line)).count();
    let lead = match first {
        _ if is_row(first) && before.get(table + 1).is_some_and(|rule| rule.contains("--")) => {
            Some(table)
        }
        _ if first.len() < SHORT_LINE && !is_heading(first) => before.len().checked_sub(1),
        _ => None,
    };
    let without_anchor = |line: &'a str| line.rsplit_once(" {#").map_or(line, |(text, _)| text);
    let lead = lead.filter(|lead| Some(*lead) != heading).map(|index| before[index].as_str());
    heading.map(|index| without_anchor(&before[index])).into_iter().chain(lead)
}

/// How many bytes can be left out of both lines, so that a late difference is still shown.
fn unchanged_start(old: &str, new: &str) -> usize {
    let same = old.char_indices().zip(new.chars()).take_while(|((_, old), new)| old == new);
    let same = same.last().map_or(0, |((at, _), _)| at);
    let context = old[..same].char_indices().rev().nth(CONTEXT).map_or(0, |(at, _)| at);
    old[context..same]
        .find(' ')
        .filter(|_| context > 0)
        .map_or(context, |space| context + space + 1)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn between(old: &str, new: &str) -> String {
        let [old, new] =
            [old, new].map(|text| text.split_terminator('|').map(String::from).collect::<Vec<_>>());
        differences(&old, &new)
    }

    #[test]
    fn an_edit_is_shown_under_its_heading_and_the_head_of_its_table() {
        let page = |fee: &str, days: &str| {
            let rule =
                format!("A berth may be held for {days} days, and is then given to another.");
            let row = format!("| Sloop | {fee} |");
            [
                "# Harbour",
                "Welcome.",
                "## Fees {#fees}",
                "Each year:",
                "| Boat | Fee |",
                "| --- | --- |",
                "| Dinghy | 10 |",
                &row,
                "## Berths",
                "Ask first.",
                &rule,
            ]
            .map(String::from)
        };
        assert_eq!(
            differences(&page("1000", "ten"), &page("1100", "six")).lines().collect::<Vec<_>>(),
            [
                "    ## Fees",
                "    | Boat | Fee |",
                "  - | Sloop | 1000 |",
                "  + | Sloop | 1100 |",
                "    ## Berths",
                "  - A berth may be held for ten days, and is then given to another.",
                "  + A berth may be held for six days, and is then given to another.",
            ]
        );
    }

    #[test]
    fn a_short_line_that_differs_is_shown_after_the_one_before_it() {
        let summary = between("x|a|b|c|d", "x|a|B\x1b|c|d|e");
        assert_eq!(summary, "    a\n  - b\n  + B\\u{1b}\n    d\n  + e\n");
        assert!(between("a", "a").contains("markup"));
        assert!(between("", &"x|".repeat(20)).ends_with("  + x\n  … and 8 more lines\n"));
    }

    #[test]
    fn a_change_at_the_end_of_a_long_paragraph_is_shown() {
        let start = "marée ".repeat(500);
        let summary = between(&format!("{start}at six"), &format!("{start}at ten"));
        assert!(summary.starts_with("  - …marée") && summary.ends_with("at ten\n"), "{summary}");
        assert!(summary.len() < 400);
    }
}
