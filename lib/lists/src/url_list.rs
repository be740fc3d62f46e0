//! Plain text with one URL or path on each line, which may come from a spreadsheet.

use lcc_model::WebUrl;

use crate::{BadEntry, Coverage, EntryError, Error, List, link};

/// Hands the URL of each line to `visit`. Paths are resolved against `base`.
pub fn read(
    list: &List,
    base: Option<&WebUrl>,
    mut visit: impl FnMut(Result<WebUrl, EntryError>),
) -> Result<Coverage, Error> {
    // In any other file, a comma or a semicolon is a part of the URL.
    let is_csv = list.name().to_ascii_lowercase().ends_with(".csv");
    let mut coverage = Coverage::Complete;
    for (line, text) in list.lines() {
        // A spreadsheet puts quotes around a URL with a comma in it.
        let quoted = text.strip_prefix('"').and_then(|text| text.strip_suffix('"'));
        let quoted = quoted.filter(|text| !text.replace("\"\"", "").contains('"'));
        let has_columns =
            text.contains('\t') || (is_csv && quoted.is_none() && text.contains([',', ';']));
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
