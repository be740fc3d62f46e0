//! Change manifests: lines of `ACTION path`, or the output of `git diff --name-status`.

use std::collections::BTreeMap;

use lcc_model::{Invalid, WebUrl};

use super::{collector::Collector, loader::List};
use crate::Op;
use crate::listing::{Item, Key};
use crate::rules::{Rules, is_hidden};

pub fn read(list: &List, collector: &mut Collector) {
    // The last line about a document wins.
    let mut changes = BTreeMap::new();
    for (line, text) in list.lines() {
        let parsed = parse(text).map_err(|error| collector.skip(list, line, error));
        for (op, path) in parsed.unwrap_or_default() {
            if let Some(url) = url(&path, collector.rules).transpose()
                && let Some(url) = collector.usable(list, line, text, url)
            {
                changes.insert(Key::new(url.as_str(), None), op);
            }
        }
    }
    for (key, op) in changes {
        match op {
            Op::Update => collector.add(Item::new(key)),
            Op::Delete => collector.listing.removed.push(key),
        }
    }
    collector.listing.leave_open();
    collector.end(list, None);
}

fn parse(line: &str) -> Result<Vec<(Op, Vec<u8>)>, Invalid> {
    let invalid = || Invalid::new(line, "ADD, CHG or DEL and a path, or git's --name-status form");
    let (action, rest) = line.split_once(char::is_whitespace).ok_or_else(invalid)?;
    let path = |text: &str| unquote(text.trim_start()).ok_or_else(invalid);
    let two = || {
        // Tabs turn into spaces when git's output is copied from a terminal.
        let tabbed = rest.split_once('\t');
        let words = || rest.trim().split_once(' ').filter(|(_, new)| !new.trim().contains(' '));
        tabbed.or_else(words).ok_or_else(invalid)
    };
    // git appends a score to some actions, as in R100.
    Ok(match action.trim_end_matches(|c: char| c.is_ascii_digit()).to_ascii_uppercase().as_str() {
        "ADD" | "CHG" | "MODIFY" | "A" | "M" | "T" => vec![(Op::Update, path(rest)?)],
        "DEL" | "DELETE" | "D" => vec![(Op::Delete, path(rest)?)],
        "CHP" | "CHMOD" | "NOC" => Vec::new(),
        "R" => vec![(Op::Delete, path(two()?.0)?), (Op::Update, path(two()?.1)?)],
        "C" => vec![(Op::Update, path(two()?.1)?)],
        _ => return Err(invalid()),
    })
}

/// Undoes the quoting that git gives unusual names, as in `"caf\303\251.html"`.
fn unquote(text: &str) -> Option<Vec<u8>> {
    let Some(quoted) = text.strip_prefix('"') else { return Some(text.into()) };
    let (mut bytes, mut path) = (quoted.strip_suffix('"')?.bytes(), Vec::new());
    while let Some(byte) = bytes.next() {
        path.push(match (byte == b'\\').then(|| bytes.next()) {
            None => byte,
            Some(Some(first @ b'0'..=b'3')) => {
                let digits = [first, bytes.next()?, bytes.next()?];
                u8::from_str_radix(str::from_utf8(&digits).ok()?, 8).ok()?
            }
            Some(letter) => {
                b"\x07\x08\t\n\x0b\x0c\r\"\\"
                    [b"abtnvfr\"\\".iter().position(|l| Some(*l) == letter)?]
            }
        });
    }
    Some(path)
}

/// The URL of a path, unless the rules leave the file out.
fn url(path: &[u8], rules: &Rules) -> Result<Option<WebUrl>, Invalid> {
    let parts = path.split(|byte| *byte == b'/').filter(|part| !matches!(*part, b"" | b"."));
    let mut parts: Vec<_> = parts.collect();
    if parts.contains(&&b".."[..]) || parts.is_empty() || path.windows(3).any(|w| w == b"://") {
        return Err(Invalid::new(&String::from_utf8_lossy(path), "a path in the site's folder"));
    }
    let whole = parts.join(&b'/');
    if is_hidden(&whole) || !rules.selects(&whole) {
        return Ok(None);
    }
    let name = if path.ends_with(b"/") { &[] } else { parts.pop().unwrap_or_default() };
    parts.push(b"");
    rules.place(&rules.url(&parts.join(&b'/')), name, |_| false).url.parse().map(Some)
}
