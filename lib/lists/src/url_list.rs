//! Plain text with one URL or path on each line, which may come from a spreadsheet.

use lcc_model::WebUrl;

use crate::list::{has_gap, without_comment};
use crate::{BadEntry, Coverage, EntryError, Error, List, link};

/// What spreadsheets and crawlers call a column of URLs.
const HEADINGS: [&str; 8] = ["url", "urls", "address", "link", "links", "loc", "page", "path"];

/// Hands the URL of each line to `visit`. Paths are resolved against `base`.
pub fn read(
    list: &List,
    base: Option<&WebUrl>,
    mut visit: impl FnMut(Result<WebUrl, EntryError>),
) -> Result<Coverage, Error> {
    // In any other file, a comma or a semicolon is a part of the URL.
    let is_csv = list.name().to_ascii_lowercase().trim_end_matches(".gz").ends_with(".csv")
        || list.lines().all(|(_, text)| text.ends_with([',', ';']));
    let mut coverage = Coverage::Complete;
    for (index, (line, mut text)) in list.lines().enumerate() {
        if !text.starts_with('"') || !text.ends_with('"') {
            text = without_comment(text);
        }
        if is_csv {
            text = text.trim_end_matches([',', ';', ' ']);
        }
        // A spreadsheet puts quotes around a URL with a comma in it.
        let quoted = text.strip_prefix('"').and_then(|text| text.strip_suffix('"'));
        let quoted = quoted.filter(|text| !text.replace("\"\"", "").contains('"'));
        let is_heading = |heading: &&str| quoted.unwrap_or(text).eq_ignore_ascii_case(heading);
        if text.is_empty() || (index == 0 && HEADINGS.iter().any(is_heading)) {
            continue;
        }
        let has_columns =
            quoted.is_none() && (has_gap(text) || (is_csv && text.contains([',', ';'])));
        let url = if has_columns {
            Err(BadEntry::SeveralColumns)
        } else {
            link::resolve(quoted.unwrap_or(text), base)
        };
        // Text has no end tag, so a bad line is the only sign of an error page or a broken export.
        if url.is_err() {
            coverage = Coverage::Partial;
        }
        visit(url.map_err(|cause| cause.on_line(line)));
    }
    list.check_intact(Ok(()))?;
    Ok(coverage)
}
