//! The `Allow` and `Disallow` rules of one group, and matching a path against them.

use std::cmp::Reverse;
use std::fmt;

use lcc_model::path_pattern::{self, canonical, matches};

/// Matching is costly once the wildcard rules, times the bytes that each looks at, exceed this.
const COSTLY: usize = 50_000;
/// What trying a wildcard rule costs besides the path's bytes.
const RULE_COST: usize = 64;

/// One `Allow` or `Disallow` line.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub struct Rule {
    pattern: String,
    allow: bool,
}

/// Rules in little memory. The longest pattern that matches decides, and `Allow` wins a tie.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Rules {
    /// All patterns, one after the other.
    text: Box<str>,
    /// The rules that match by the start of a path alone, in the order of their patterns.
    plain: Box<[Entry]>,
    /// The others, in order of precedence.
    wildcards: Box<[Entry]>,
}

/// A rule, by the place of its pattern in [`Rules::text`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
struct Entry {
    start: u32,
    length: u32,
    allow: bool,
}

impl Entry {
    fn precedence(&self) -> (u32, bool) {
        (self.length, self.allow)
    }
}

impl Rule {
    /// `None` for an empty value, which matches nothing.
    pub fn new(allow: bool, value: &[u8]) -> Option<Self> {
        (!value.is_empty()).then(|| Self { allow, pattern: path_pattern::parse(value) })
    }
}

impl Rules {
    pub fn new(mut rules: Vec<Rule>) -> Self {
        rules.sort_unstable();
        rules.dedup();
        let (mut text, mut plain, mut wildcards) = (String::new(), Vec::new(), Vec::new());
        for Rule { pattern, allow } in rules {
            let entry = Entry { start: text.len() as u32, length: pattern.len() as u32, allow };
            if pattern.contains(['*', '$']) { &mut wildcards } else { &mut plain }.push(entry);
            text += &pattern;
        }
        wildcards.sort_by_key(|entry| Reverse(entry.precedence()));
        Self { text: text.into(), plain: plain.into(), wildcards: wildcards.into() }
    }

    pub fn allow(&self, path: &str) -> bool {
        if self.text.is_empty() {
            return true;
        }
        let path = canonical(path.as_bytes());
        let plain = self.longest_plain_match(&path);
        let outranks = |entry: &&Entry| plain.is_none_or(|it| entry.precedence() > it.precedence());
        let mut rivals = self.wildcards.iter().take_while(outranks);
        let wildcard = rivals.find(|entry| matches(self.pattern(entry), &path));
        wildcard.or(plain).is_none_or(|entry| entry.allow)
    }

    pub fn are_costly_for(&self, path: &str) -> bool {
        self.wildcards.len() * (RULE_COST + path.len()) > COSTLY
    }

    /// The bytes that it has allocated.
    pub fn weight(&self) -> usize {
        self.text.len() + size_of::<Entry>() * (self.plain.len() + self.wildcards.len())
    }

    fn pattern(&self, entry: &Entry) -> &str {
        &self.text[entry.start as usize..][..entry.length as usize]
    }

    /// The last pattern that sorts before a path either begins it, or shows how much of the path
    /// any pattern can begin.
    fn longest_plain_match(&self, mut path: &str) -> Option<&Entry> {
        loop {
            let before = self.plain.partition_point(|entry| self.pattern(entry) <= path);
            let entry = self.plain[..before].last()?;
            let pairs = self.pattern(entry).bytes().zip(path.bytes());
            let shared = pairs.take_while(|(ours, theirs)| ours == theirs).count();
            if shared == entry.length as usize {
                return Some(entry);
            }
            path = &path[..shared];
        }
    }
}

/// Writes a line for each rule.
impl fmt::Display for Rules {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.plain.iter().chain(&self.wildcards).try_for_each(|entry| {
            let verb = if entry.allow { "Allow" } else { "Disallow" };
            writeln!(f, "{verb}:{}", self.pattern(entry))
        })
    }
}

#[cfg(test)]
mod tests {
    use rand::{RngExt, SeedableRng, rngs::SmallRng};

    use super::*;

    #[test]
    fn the_search_finds_what_trying_every_rule_would() {
        let mut random = SmallRng::seed_from_u64(1);
        let mut word = |letters: &[u8]| -> String {
            let length = random.random_range(0..6);
            (0..length)
                .map(|_| char::from(letters[random.random_range(0..letters.len())]))
                .collect()
        };
        for round in 0..2000 {
            let lines: Vec<_> =
                (0..8).map(|n| (n % 2 == 0, format!("/{}", word(b"aabb*$")))).collect();
            let rules = || lines.iter().filter_map(|(allow, it)| Rule::new(*allow, it.as_bytes()));
            let path = format!("/{}", word(b"ab"));
            let matching = rules().filter(|rule| matches(&rule.pattern, &path));
            let decisive = matching.map(|rule| (rule.pattern.len(), rule.allow)).max();
            let expected = decisive.is_none_or(|(_, allow)| allow);
            assert_eq!(Rules::new(rules().collect()).allow(&path), expected, "{round}");
        }
    }
}
