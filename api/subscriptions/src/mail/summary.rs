//! What changed between two versions of a text, in a few lines.

use std::time::{Duration, Instant};

use lcc_model::text::{excerpt, printable};
use similar::{Algorithm, DiffTag, capture_diff_slices_deadline};

const MOST_LINES: usize = 12;
const LONGEST_LINE: usize = 300;
/// Characters that are shown ahead of the first difference in a line.
const CONTEXT: usize = 60;
/// How long the comparison may take before it settles for a coarser answer.
const DIFF_TIMEOUT: Duration = Duration::from_millis(200);

/// The lines that were removed and added, marked with `-` and `+`.
pub fn differences(old: &[String], new: &[String]) -> String {
    let steps = capture_diff_slices_deadline(
        Algorithm::Myers,
        old,
        new,
        Some(Instant::now() + DIFF_TIMEOUT),
    );
    let mut lines = Vec::new();
    for (_, gone, come) in
        steps.iter().map(|step| step.as_tag_tuple()).filter(|step| step.0 != DiffTag::Equal)
    {
        let (gone, come) = (&old[gone], &new[come]);
        for row in 0..gone.len().max(come.len()) {
            let (gone, come) = (gone.get(row), come.get(row));
            let skip = gone.zip(come).map_or(0, |(gone, come)| unchanged_start(gone, come));
            lines.extend(gone.map(|line| ('-', line, skip)));
            lines.extend(come.map(|line| ('+', line, skip)));
        }
    }
    let show = |(sign, line, skip): &(char, &String, usize)| {
        let cut = if *skip > 0 { "…" } else { "" };
        format!("  {sign} {cut}{}\n", printable(&excerpt(&line[*skip..], LONGEST_LINE)))
    };
    let shown: String = lines.iter().take(MOST_LINES).map(show).collect();
    match lines.len() {
        0 => "  Its text is the same. Only its markup or spacing changed.\n".into(),
        1..=MOST_LINES => shown,
        all => format!("{shown}  … and {} more lines\n", all - MOST_LINES),
    }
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
    fn only_the_lines_that_differ_are_shown() {
        assert_eq!(between("a|b|c|d", "a|B\x1b|c|d|e"), "  - b\n  + B\\u{1b}\n  + e\n");
        assert!(between("a", "a").contains("markup"));
        assert!(between("", &"x|".repeat(20)).ends_with("  + x\n  … and 8 more lines\n"));
    }

    #[test]
    fn a_change_at_the_end_of_a_long_paragraph_is_shown() {
        let start = "marée ".repeat(500);
        let summary = between(&format!("{start}at six"), &format!("{start}at ten"));
        assert!(summary.starts_with("  - …marée") && summary.ends_with("at ten\n"), "{summary}");
        assert!(summary.len() < 200);
    }
}
