//! The patterns of `--include` and `--exclude`, which work as in `.gitignore`.

use std::{ffi::OsStr, os::unix::ffi::OsStrExt};

use globset::{Error, GlobBuilder, GlobSet, GlobSetBuilder};

/// A list of patterns. One without an inner slash matches at any depth, one with `!` in front takes
/// back what earlier ones have matched, and a folder's pattern stands for all that is in it.
pub struct Patterns {
    globs: GlobSet,
    kinds: Vec<Kind>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Kind {
    Plain,
    Negated,
    /// It ends in a slash, as `!*/` does, and takes back only folders.
    NegatedFolder,
}

impl Patterns {
    pub fn new(patterns: &[String]) -> Result<Self, Error> {
        let (mut globs, mut kinds) = (GlobSetBuilder::new(), Vec::new());
        for pattern in patterns {
            let (kind, pattern) = match pattern.strip_prefix('!') {
                Some(rest) if rest.ends_with('/') => (Kind::NegatedFolder, rest),
                Some(rest) => (Kind::Negated, rest),
                None => (Kind::Plain, pattern.as_str()),
            };
            let pattern = pattern.trim_end_matches('/');
            let depth = if pattern.contains('/') { "" } else { "**/" };
            let glob =
                format!("{depth}{}", pattern.trim_start_matches("./").trim_start_matches('/'));
            globs.add(GlobBuilder::new(&glob).literal_separator(true).build()?);
            kinds.push(kind);
        }
        Ok(Self { globs: globs.build()?, kinds })
    }

    pub fn is_empty(&self) -> bool {
        self.kinds.is_empty()
    }

    /// True if some pattern is not negated.
    pub fn has_plain(&self) -> bool {
        self.kinds.contains(&Kind::Plain)
    }

    /// What the patterns say of each folder on the way to `path`, and then of `path` itself: true if
    /// the last that matches is a plain one. Those of which they say nothing are passed over.
    pub fn verdicts(&self, path: &[u8], is_folder: bool) -> impl Iterator<Item = bool> {
        let length = if self.kinds.is_empty() { 0 } else { path.len() };
        let folders = (0..length).filter(|end| path[*end] == b'/').map(|end| (&path[..end], true));
        let own = (!self.kinds.is_empty() && !path.ends_with(b"/")).then_some((path, is_folder));
        folders.chain(own).filter_map(|(path, is_folder)| {
            let kinds =
                self.globs.matches(OsStr::from_bytes(path)).into_iter().map(|at| self.kinds[at]);
            let last = kinds.rev().find(|kind| is_folder || *kind != Kind::NegatedFolder)?;
            Some(last == Kind::Plain)
        })
    }
}
