//! Divides Markdown into sections: a heading, with the text up to the next heading.

use std::{ops::Range, sync::Arc};

use lcc_model::text::excerpt;
use pulldown_cmark::{Event, Options, Parser, Tag, TagEnd};

/// The most sections of one page. Any further headings count as text.
const MOST_SECTIONS: usize = 100_000;
/// The most characters that are kept of a heading, which each section below it repeats.
const LONGEST_HEADING: usize = 300;
/// The headings of the boxes that manuals set into their text. That text goes on after the box, so
/// these begin no section unless they have an anchor.
const BOX_HEADINGS: [&str; 5] = ["Note", "Tip", "Important", "Caution", "Warning"];

/// A heading with its text, or the text before a page's first heading.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Section {
    /// The headings above it, and last its own. Empty before the first heading.
    pub headings: Vec<Arc<str>>,
    pub anchor: Option<String>,
    /// Plain text, with a line for each paragraph, item or row.
    pub text: String,
    /// Where it lies in the Markdown, with its heading.
    pub range: Range<usize>,
    /// Where `text` has paragraphs that are all in bold, as the terms of a definition list are.
    terms: Vec<Range<usize>>,
}

impl Section {
    /// The terms that begin in this part of the text.
    pub(crate) fn terms_in(&self, part: Range<usize>) -> impl Iterator<Item = &str> {
        let [first, end] =
            [part.start, part.end].map(|at| self.terms.partition_point(|it| it.start < at));
        self.terms[first..end].iter().filter_map(|term| self.text.get(term.clone()))
    }
}

/// The sections of a page, in order. There is at least one.
pub fn split(markdown: &str) -> Vec<Section> {
    let mut reader = Reader::default();
    let options =
        Options::ENABLE_TABLES | Options::ENABLE_STRIKETHROUGH | Options::ENABLE_HEADING_ATTRIBUTES;
    for (event, range) in Parser::new_ext(markdown, options).into_offset_iter() {
        reader.read(event, range.start, &markdown[range]);
    }
    reader.end_section(markdown.len());
    if reader.done.is_empty() {
        reader.done.push(Section { range: 0..markdown.len(), ..Section::default() });
    }
    reader.done
}

/// Cuts a text into parts of at most `most` bytes: at the end of a paragraph if one is near, else of
/// a line or a word. There is at least one part.
pub fn parts(mut text: &str, most: usize) -> Vec<&str> {
    let mut parts = Vec::new();
    while text.len() > most {
        let room = &text[..text.floor_char_boundary(most)];
        let after = |mark: &str| Some(room.rfind(mark).filter(|at| *at > most / 2)? + mark.len());
        let end = ["\n\n", "\n", " ", "。"].into_iter().find_map(after).unwrap_or(room.len());
        parts.push(&text[..end]);
        text = &text[end..];
    }
    parts.push(text);
    parts
}

#[derive(Default)]
struct Reader {
    done: Vec<Section>,
    current: Section,
    /// The headings that the text is under, each with its level.
    outline: Vec<(usize, Arc<str>)>,
    /// True while `current.text` gathers the section's heading.
    is_in_heading: bool,
    term_start: Option<usize>,
}

impl Reader {
    /// `source` is the Markdown of the event, which begins at `start`.
    fn read(&mut self, event: Event, start: usize, source: &str) {
        match event {
            Event::Start(Tag::Heading { id, .. }) if self.begins_section(source) => {
                self.end_section(start);
                self.current.anchor = id.map(String::from).filter(|id| !id.is_empty());
                self.is_in_heading = true;
            }
            Event::End(TagEnd::Heading(level)) if self.is_in_heading => {
                let heading = std::mem::take(&mut self.current.text);
                self.outline.retain(|(above, _)| *above < level as usize);
                self.outline
                    .push((level as usize, excerpt(heading.trim(), LONGEST_HEADING).into()));
                self.current.headings = self.outline.iter().map(|(_, it)| it.clone()).collect();
                self.is_in_heading = false;
            }
            Event::Start(Tag::Paragraph) if is_all_bold(source) => {
                self.separate('\n');
                self.term_start = Some(self.current.text.len());
            }
            Event::End(TagEnd::Paragraph) => {
                let end = self.current.text.trim_end().len();
                self.current.terms.extend(self.term_start.take().map(|start| start..end));
            }
            Event::Text(text) | Event::Code(text) => self.current.text += &text,
            // A table's cell has its line breaks as `<br>`.
            Event::SoftBreak | Event::InlineHtml(_) | Event::End(TagEnd::TableCell) => {
                self.separate(' ');
            }
            Event::Start(Tag::Image { .. }) | Event::End(TagEnd::Image) => self.separate(' '),
            Event::HardBreak
            | Event::Start(
                Tag::Paragraph
                | Tag::Heading { .. }
                | Tag::CodeBlock(_)
                | Tag::Item
                | Tag::TableHead
                | Tag::TableRow,
            ) => self.separate('\n'),
            _ => {}
        }
    }

    fn begins_section(&self, heading: &str) -> bool {
        let is_of_box = heading.starts_with("###")
            && BOX_HEADINGS.contains(&heading.trim_matches(['#', ' ', '\n']));
        !is_of_box && self.done.len() + 1 < MOST_SECTIONS
    }

    fn separate(&mut self, gap: char) {
        let text = &mut self.current.text;
        text.truncate(text.trim_end_matches(' ').len());
        if !text.is_empty() && !text.ends_with('\n') {
            text.push(gap);
        }
    }

    /// Ends the current section, and begins the next one at `end`.
    fn end_section(&mut self, end: usize) {
        let next = Section { range: end..end, ..Section::default() };
        let mut section = std::mem::replace(&mut self.current, next);
        section.range.end = end;
        section.text.truncate(section.text.trim_end().len());
        if !section.headings.is_empty() || !section.text.is_empty() {
            self.done.push(section);
        }
    }
}

fn is_all_bold(paragraph: &str) -> bool {
    let inside = paragraph.trim().strip_prefix("**").and_then(|rest| rest.strip_suffix("**"));
    inside.is_some_and(|inside| !inside.contains("**"))
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    fn outline(markdown: &str) -> Vec<String> {
        let line = |it: Section| {
            format!("{} #{}: {}", it.headings.join(" > "), it.anchor.unwrap_or_default(), it.text)
        };
        split(markdown).into_iter().map(line).collect()
    }

    #[test]
    fn each_section_has_the_headings_above_it_and_plain_text() {
        let markdown = "Lead.\n\n# Port {#top}\n\n### `Fees` {#a_b_}\n\nSee [the *list*](http://x/y).\n\n\
                        ```sh\n# no heading\n```\n\nBoats\n---\n\n| a | b<br>c |\n|-|-|\n| pg\\_x | ![d](e) |\n\n\
                        - one\n- two\n";
        let expected = [
            " #: Lead.",
            "Port #top: ",
            "Port > Fees #a_b_: See the list.\n# no heading",
            "Port > Boats #: a b c\npg_x d\none\ntwo",
        ];
        assert_eq!(outline(markdown), expected);
        assert!(markdown[split(markdown)[2].range.clone()].starts_with("### `Fees`"));
    }

    #[test]
    fn a_box_in_the_text_begins_no_section() {
        let markdown = "### Fees {#f}\n\n### Note\n\nOne.\n\nTwo.\n\n### Tip {#t}\n";
        assert_eq!(outline(markdown), ["Fees #f: Note\nOne.\nTwo.", "Tip #t: "]);
    }

    #[test]
    fn past_the_most_sections_no_text_is_lost() {
        let sections = split(&("# a\n".repeat(MOST_SECTIONS) + "# last\nword\n"));
        assert_eq!(sections.len(), MOST_SECTIONS);
        assert_eq!(sections.last().unwrap().text, "last\nword");
    }

    proptest! {
        #[test]
        fn the_parts_are_the_text(text in "[a \n潮。]{0,200}", most in 4..40_usize) {
            let parts = parts(&text, most);
            prop_assert!(parts.iter().all(|part| part.len() <= most));
            prop_assert_eq!(parts.concat(), text.clone());
        }

        #[test]
        fn the_sections_follow_each_other(markdown in "[a#>\\- \n`={}潮]{0,60}") {
            let sections = split(&markdown);
            prop_assert_eq!(sections.last().unwrap().range.end, markdown.len());
            prop_assert!(sections.windows(2).all(|it| it[0].range.end == it[1].range.start));
            prop_assert!(sections.iter().all(|it| markdown.get(it.range.clone()).is_some()));
        }
    }
}
