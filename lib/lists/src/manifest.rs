//! Change manifests: lines of `ACTION path`, or the output of `git diff --name-status`.

use lcc_model::Invalid;

use crate::list::has_gap;
use crate::{BadEntry, EntryError, Error, List, link};

/// What happened to a file.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Action {
    Update,
    Delete,
}

/// One change to one path. A rename gives two.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Entry<'a> {
    pub action: Action,
    /// Relative to the site's folder. No part is empty, `.` or `..`, and there is no final slash.
    pub path: Vec<u8>,
    /// True if the manifest wrote the path with a final slash.
    pub is_folder: bool,
    pub line: usize,
    /// The whole line, to pass to [`checked_url`](crate::checked_url) with the path's URL.
    pub text: &'a str,
}

/// Hands each change to `visit`, in the order of the lines.
pub fn read<'a>(
    list: &'a List,
    mut visit: impl FnMut(Result<Entry<'a>, EntryError>),
) -> Result<(), Error> {
    for (line, text) in list.lines() {
        match parse(text) {
            Ok(changes) => {
                for (action, path) in changes {
                    visit(
                        Entry::new(action, &path, line, text).map_err(|cause| cause.on_line(line)),
                    );
                }
            }
            Err(cause) => visit(Err(cause.on_line(line))),
        }
    }
    list.check_intact(Ok(()))
}

impl<'a> Entry<'a> {
    /// Refuses a `path` that is a URL, or could lead out of the site's folder.
    fn new(action: Action, path: &[u8], line: usize, text: &'a str) -> Result<Self, BadEntry> {
        let parts = path.split(|byte| *byte == b'/').filter(|part| !matches!(*part, b"" | b"."));
        let parts: Vec<_> = parts.collect();
        if parts.contains(&&b".."[..]) || parts.is_empty() || path.windows(3).any(|w| w == b"://") {
            // If the line was not decoded, that is the more useful thing to say.
            link::check_decoded(text)?;
            let path = String::from_utf8_lossy(path);
            return Err(Invalid::new(&path, "a path in the site's folder").into());
        }
        Ok(Self { action, path: parts.join(&b'/'), is_folder: path.ends_with(b"/"), line, text })
    }
}

/// The changes that one line makes, with their paths as they are written.
fn parse(line: &str) -> Result<Vec<(Action, Vec<u8>)>, BadEntry> {
    let invalid = || {
        BadEntry::from(Invalid::new(
            line,
            "ADD, CHG or DEL and a path, or git's --name-status form",
        ))
    };
    let (action, rest) = line.split_once(char::is_whitespace).ok_or_else(invalid)?;
    // git leaves spaces in a name as they are, so in its lines only a tab ends one.
    let is_gits = line[action.len()..].starts_with('\t')
        && action.trim_end_matches(char::is_numeric).len() == 1;
    let path = |text: &str| match text.trim_start() {
        quoted if quoted.starts_with('"') => unquote(quoted, is_gits).ok_or_else(invalid),
        bare if bare.contains('\t') || (!is_gits && has_gap(bare)) => Err(BadEntry::SeveralColumns),
        // git quotes a name that really has a backslash, so this one is Windows's separator.
        bare => Ok(bare.replace('\\', "/").into()),
    };
    let two_paths = || {
        // Tabs turn into spaces when git's output is copied from a terminal.
        let tabbed = rest.split_once('\t');
        let words = || rest.trim().split_once(' ').filter(|(_, new)| !new.trim().contains(' '));
        tabbed.or_else(words).ok_or_else(invalid)
    };
    // git appends a score to some actions, as in R100.
    Ok(match action.trim_end_matches(|c: char| c.is_ascii_digit()).to_ascii_uppercase().as_str() {
        "ADD" | "CHG" | "MODIFY" | "A" | "M" | "T" => vec![(Action::Update, path(rest)?)],
        "DEL" | "DELETE" | "D" => vec![(Action::Delete, path(rest)?)],
        "CHP" | "CHMOD" | "NOC" => Vec::new(),
        "R" => {
            vec![(Action::Delete, path(two_paths()?.0)?), (Action::Update, path(two_paths()?.1)?)]
        }
        "C" => vec![(Action::Update, path(two_paths()?.1)?)],
        _ => return Err(invalid()),
    })
}

/// The path between quotes. Unless git wrote them, one whose backslashes are no escapes of printable
/// text is a path of Windows.
fn unquote(text: &str, is_gits: bool) -> Option<Vec<u8>> {
    let inner = text.strip_prefix('"')?.strip_suffix('"')?;
    match unescape_all(inner) {
        Some(path) if is_gits || !path.iter().any(u8::is_ascii_control) => Some(path),
        _ => (!is_gits).then(|| inner.replace('\\', "/").into()),
    }
}

/// Undoes the escapes that git gives unusual names, as in `caf\303\251.html`.
fn unescape_all(text: &str) -> Option<Vec<u8>> {
    let (mut bytes, mut path) = (text.bytes(), Vec::new());
    while let Some(byte) = bytes.next() {
        path.push(if byte == b'\\' { unescape(&mut bytes)? } else { byte });
    }
    Some(path)
}

/// Takes what follows a backslash from `bytes`, and gives the byte that it stands for.
fn unescape(bytes: &mut impl Iterator<Item = u8>) -> Option<u8> {
    Some(match bytes.next()? {
        first @ b'0'..=b'3' => {
            let digits = [first, bytes.next()?, bytes.next()?];
            u8::from_str_radix(str::from_utf8(&digits).ok()?, 8).ok()?
        }
        b'a' => 0x07,
        b'b' => 0x08,
        b't' => b'\t',
        b'n' => b'\n',
        b'v' => 0x0b,
        b'f' => 0x0c,
        b'r' => b'\r',
        literal @ (b'"' | b'\\') => literal,
        _ => return None,
    })
}
