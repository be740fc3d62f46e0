//! The tool `read`.

use std::fmt::Write;

use lcc_index::sections::{self, Section};
use lcc_io::unblock;
use lcc_model::Sha256;
use percent_encoding::percent_decode_str;
use rmcp::schemars::{self, JsonSchema};
use serde::Deserialize;

use crate::Source;
use crate::tool::{Failure, Output, Part, Tool, given};

/// The most bytes of a list of sections.
const LONGEST_OUTLINE: usize = 4000;

#[derive(Deserialize, JsonSchema)]
#[serde(deny_unknown_fields)]
pub struct Read {
    /// The page's URL. With an #anchor, only that section is read.
    url: String,
    /// Only this section, with those below it: its anchor, or the text of its heading.
    section: Option<String>,
    /// Which part of a long text, counted from 1.
    part: Option<u32>,
}

impl Tool for Read {
    const NAME: &str = "read";
    const DESCRIPTION: &str = "Reads a cached page, or one section of it, as Markdown. A long text \
        comes in parts, and its first part lists the sections.";

    async fn call(self, source: &Source) -> Result<Output, Failure> {
        let (name, live) = source.find(&self.url).await?;
        let markdown = source.markdown(&name, None).await?;
        unblock(move || {
            let hash = Sha256::of(markdown.as_bytes());
            let text = live.iter().find(|put| put.sha256 == hash).and_then(|put| put.text.as_ref());
            let mut head = format!("URL: {}\n", name.url);
            head.extend(text.and_then(|it| it.title.as_ref()).map(|it| format!("Title: {it}\n")));
            let (all, anchor) = (sections::split(&markdown), self.url.trim().split_once('#'));
            let mut anchor = anchor.map(|(_, anchor)| anchor).filter(|anchor| !anchor.is_empty());
            // Pages also link to anchors that no heading has.
            if let Some(other) = anchor.take_if(|anchor| find(&all, anchor).is_none()) {
                writeln!(head, "No heading has the anchor #{other}.").ok();
            }
            let wanted = given(&self.section).or(anchor);
            Ok(Output::Text(head + &excerpt(&markdown, &all, wanted, self.part)?))
        })
        .await
    }
}

/// One part of the page or of its section `wanted`, after the lines that say what it is.
fn excerpt(
    markdown: &str,
    all: &[Section],
    wanted: Option<&str>,
    part: Option<u32>,
) -> Result<String, Failure> {
    let mut head = String::new();
    let chosen = match wanted {
        Some(wanted) => find(all, wanted).ok_or_else(|| {
            Failure(format!(
                "the page has no section {wanted:?}; read it whole, or one of these.\n{}",
                outline(all)
            ))
        })?,
        None => all,
    };
    if wanted.is_some() {
        writeln!(head, "Section: {}", chosen[0].headings.join(" > ")).ok();
    }
    let part =
        Part::of(&markdown[chosen[0].range.start..chosen[chosen.len() - 1].range.end], part)?;
    head += &part.label();
    if part.number == 1 && part.count > 1 && chosen.len() > 1 {
        head += &outline(chosen);
    }
    Ok(format!("{head}\n{}", part.text))
}

/// The section with this anchor or heading, and those below it.
fn find<'a>(all: &'a [Section], wanted: &str) -> Option<&'a [Section]> {
    let decoded = |text: &str| percent_decode_str(text).decode_utf8_lossy().into_owned();
    let wanted = decoded(wanted.trim_start_matches(['#', ' ']));
    let has_anchor = |it: &Section| it.anchor.as_deref().is_some_and(|it| decoded(it) == wanted);
    let words = |text: &str| Vec::from_iter(text.split_whitespace().map(str::to_lowercase));
    let wanted_words = words(&wanted);
    let has_heading = |it: &Section| it.headings.last().is_some_and(|it| words(it) == wanted_words);
    // This takes a heading without its number, and one with those above it.
    let ends_alike = |it: &Section| words(&it.headings.join(" > ")).ends_with(&wanted_words);
    let first = all.iter().position(has_anchor).or_else(|| all.iter().position(has_heading));
    let first =
        first.or_else(|| all.iter().position(ends_alike).filter(|_| !wanted_words.is_empty()))?;
    let depth = all[first].headings.len();
    let below = all[first + 1..].iter().take_while(|it| it.headings.len() > depth).count();
    Some(&all[first..=first + below])
}

/// Lists the sections, without the deepest levels if they are too many.
fn outline(all: &[Section]) -> String {
    let lines = |deepest: usize| -> String {
        let line = |section: &Section| {
            let (heading, depth) = (section.headings.last()?, section.headings.len());
            let anchor = section.anchor.as_ref().map(|it| format!(" (#{it})")).unwrap_or_default();
            (depth <= deepest).then(|| format!("{}- {heading}{anchor}\n", "  ".repeat(depth - 1)))
        };
        all.iter().filter_map(line).take(LONGEST_OUTLINE).collect()
    };
    let fitting = (3..=6).rev().map(lines).find(|it| it.len() <= LONGEST_OUTLINE);
    let lines = fitting.unwrap_or_else(|| lines(2));
    let parts = sections::parts(&lines, LONGEST_OUTLINE);
    format!("Sections:\n{}{}", parts[0], if parts.len() > 1 { "…\n" } else { "" })
}

#[cfg(test)]
mod tests {
    use super::*;

    const PAGE: &str =
        "Lead.\n\n## Fees {#fées}\n\nTen.\n\n### Large  boats\n\nTwenty.\n\n## Tides\n\nHigh.\n";

    #[test]
    fn a_section_is_named_by_its_anchor_or_heading_and_has_those_below_it() {
        let read = |wanted| {
            excerpt(PAGE, &sections::split(PAGE), Some(wanted), None).map_err(|failure| failure.0)
        };
        let fees = "Section: Fees\n\n## Fees {#fées}\n\nTen.\n\n### Large  boats\n\nTwenty.\n\n";
        assert_eq!(["#f%C3%A9es", "fées", "FEES"].map(|it| read(it).unwrap()), [fees; 3]);
        for wanted in ["large boats", "boats", "Fees > Large boats"] {
            assert!(read(wanted).unwrap().starts_with("Section: Fees > Large  boats\n"));
        }
        assert!(
            read("moorings").unwrap_err().ends_with("- Fees (#fées)\n  - Large  boats\n- Tides\n")
        );
    }

    #[test]
    fn the_outline_of_a_huge_page_is_short() {
        let page = "# a\n\n".repeat(50_000);
        let first = excerpt(&page, &sections::split(&page), None, None).unwrap();
        assert!(first.starts_with("Part: 1 of 11.") && first.len() < 29_000, "{}", first.len());
    }
}
