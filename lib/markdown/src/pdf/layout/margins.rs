//! Drops running headers, footers and page numbers.
//!
//! They are rows near the top or bottom edge, set apart from the body, at a height where most
//! pages have a row that repeats or that counts the pages.

use std::collections::{BTreeSet, HashMap};

use super::{Line, Page, body_size};

/// The share of a page's height, at each edge, in which they are looked for.
const MARGIN: f32 = 0.2;

/// The most rows that a header or a footer has.
const MOST_ROWS: usize = 3;

/// The lines at one height of a page.
struct Row {
    page: usize,
    baseline: f32,
    size: f32,
    text: String,
}

pub(super) fn drop_headers_and_footers(pages: &mut [Page]) {
    let body_size = body_size(pages.iter().flat_map(|page| &page.by_direction[0]));
    let mut rows: Vec<Row> =
        pages.iter().enumerate().flat_map(|(index, page)| marginal_rows(index, page)).collect();
    rows.retain(|row| row.size < 1.25 * body_size);
    rows.sort_by(|a, b| a.baseline.total_cmp(&b.baseline));

    let levels = rows.chunk_by(|a, b| b.baseline - a.baseline < 1.0);
    let running: Vec<&Row> =
        levels.filter(|level| is_running(level, pages.len())).flatten().collect();
    drop_rows(pages, rows.iter().filter(|row| is_page_number(row)));
    drop_rows(pages, running);
}

/// Drops `rows`, unless they are all the text there is.
fn drop_rows<'a>(pages: &mut [Page], rows: impl IntoIterator<Item = &'a Row>) {
    let mut baselines = vec![Vec::new(); pages.len()];
    for row in rows {
        baselines[row.page].push(row.baseline);
    }
    let stays =
        |line: &Line, page: usize| !baselines[page].iter().any(|&baseline| is_at(line, baseline));
    if pages
        .iter()
        .enumerate()
        .any(|(index, page)| page.by_direction[0].iter().any(|line| stays(line, index)))
    {
        for (index, page) in pages.iter_mut().enumerate() {
            page.by_direction[0].retain(|line| stays(line, index));
        }
    }
}

fn is_at(line: &Line, baseline: f32) -> bool {
    (line.baseline - baseline).abs() < 2.0
}

fn marginal_rows(index: usize, page: &Page) -> Vec<Row> {
    let mut lines: Vec<&Line> = page.by_direction[0].iter().collect();
    lines.sort_by(|a, b| a.baseline.total_cmp(&b.baseline));
    let rows: Vec<&[&Line]> = lines.chunk_by(|a, b| is_at(b, a.baseline)).collect();
    let margin = MARGIN * (page.bottom - page.top);

    let header =
        count_set_apart(rows.iter().map(|row| row[0]), |line| line.baseline < page.top + margin);
    let footer = count_set_apart(rows.iter().rev().map(|row| row[0]), |line| {
        line.baseline > page.bottom - margin
    });
    let row = |lines: &&[&Line]| {
        let text = lines.iter().map(|line| line.text.as_str()).collect::<Vec<_>>().join(" ");
        Row { page: index, baseline: lines[0].baseline, size: lines[0].size, text }
    };
    rows[..header].iter().chain(&rows[rows.len() - footer..]).map(row).collect()
}

/// How many of `rows`, which start at an edge, are in the margin and have a gap after them.
fn count_set_apart<'a>(
    rows: impl Iterator<Item = &'a Line>,
    is_in_margin: impl Fn(&Line) -> bool,
) -> usize {
    let rows: Vec<_> = rows.take(MOST_ROWS + 1).collect();
    let in_margin = rows.iter().take(MOST_ROWS).take_while(|row| is_in_margin(row)).count();
    let has_gap_after = |&index: &usize| {
        rows.get(index + 1).is_none_or(|next| {
            (next.baseline - rows[index].baseline).abs() > 1.7 * rows[index].size
        })
    };
    (0..in_margin).find(has_gap_after).map_or(0, |index| index + 1)
}

/// What a row may have in common with those of other pages.
#[derive(PartialEq, Eq, Hash)]
enum Sign<'a> {
    Text(&'a str),
    /// A number in the row, less the page's index.
    Offset(i64),
}

/// True if most of the rows at one height repeat another's text, or count the pages with it.
fn is_running(level: &[Row], pages: usize) -> bool {
    let mut counts = HashMap::<Sign, usize>::new();
    for sign in level.iter().flat_map(signs) {
        *counts.entry(sign).or_default() += 1;
    }
    let is_shared = |sign: Sign| match sign {
        Sign::Text(_) => counts[&sign] > 1,
        // Among many rows, a few have the same offset by chance.
        Sign::Offset(_) => counts[&sign] > (level.len() / 8).max(1),
    };
    let running = level.iter().filter(|row| signs(row).any(is_shared)).count();
    3 * running >= 2 * level.len() && 5 * running >= pages
}

fn signs(row: &Row) -> impl Iterator<Item = Sign<'_>> {
    let digits = row.text.split(|character: char| !character.is_ascii_digit());
    let mut numbers: BTreeSet<u16> = digits.filter_map(|digits| digits.parse().ok()).collect();
    // A sentence is a footnote, and those may keep step with the pages too.
    if row.text.ends_with('.') {
        numbers.clear();
    }
    let offsets =
        numbers.into_iter().map(|number| Sign::Offset(i64::from(number) - row.page as i64));
    offsets.chain([Sign::Text(&row.text)])
}

/// True for a row such as "7", "- vii -" or "Page 7 of 9", if that can be its page's number.
fn is_page_number(row: &Row) -> bool {
    let text = row.text.to_lowercase();
    let words: Vec<_> = text
        .split([' ', '-', '–', '—', '/'])
        .filter(|word| !matches!(*word, "" | "page" | "of"))
        .collect();
    let is_plausible =
        |number: &str| number.parse().is_ok_and(|number: usize| number <= row.page + 1);
    match words[..] {
        [word] => is_plausible(word) || word.chars().all(|character| "ivx".contains(character)),
        [number, total] => is_plausible(number) && total.parse::<u16>().is_ok(),
        _ => false,
    }
}
