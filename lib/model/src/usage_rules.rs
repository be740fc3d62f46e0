//! The `Content-Signal` and `Content-Usage` lines of a robots.txt.

use std::fmt;

use crate::{ContentUsage, WebUrl, path_pattern};

/// The most lines that are kept apart, and the longest path of one. Beyond either, a line's
/// refusals count for the whole site, so that none is lost.
const MOST_RULES: usize = 256;
const LONGEST_PATTERN: usize = 512;
const FIELDS: [&str; 2] = ["content-signal", "content-usage"];

/// What a robots.txt allows for each path of its site.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct UsageRules(Vec<Rule>);

#[derive(Debug, Clone, PartialEq, Eq)]
struct Rule {
    /// One of [`FIELDS`].
    field: &'static str,
    /// It is empty if the line names no path.
    pattern: String,
    usage: ContentUsage,
}

impl UsageRules {
    /// Reads back what [`fmt::Display`] wrote.
    pub fn from_stored(text: &str) -> Self {
        let mut rules = Self::default();
        for (field, value) in text.lines().filter_map(|line| line.split_once(": ")) {
            rules.read_line(field.as_bytes(), value.as_bytes());
        }
        rules
    }

    /// Takes a line of a robots.txt, if it is about usage. `key` must be in lower case.
    pub fn read_line(&mut self, key: &[u8], value: &[u8]) {
        let Some(field) = FIELDS.into_iter().find(|field| field.as_bytes() == key) else { return };
        let has_path = value.starts_with(b"/") || value.starts_with(b"*");
        let end = value.iter().position(u8::is_ascii_whitespace).filter(|_| has_path);
        let (path, statement) = value.split_at(end.unwrap_or(0));
        let mut rule = Rule {
            field,
            pattern: path_pattern::parse(path),
            usage: ContentUsage::parse(&String::from_utf8_lossy(statement)),
        };
        if !path.is_empty() && (self.0.len() >= MOST_RULES || rule.pattern.len() > LONGEST_PATTERN)
        {
            (rule.pattern, rule.usage) = (String::new(), rule.usage.refusals());
        }
        match self.0.iter_mut().find(|it| (it.field, &it.pattern) == (field, &rule.pattern)) {
            Some(twin) => twin.usage = rule.usage.and(&twin.usage),
            None if rule.usage.is_empty() => {}
            None => self.0.push(rule),
        }
    }

    /// What is allowed for a URL. Of each field's lines, those with the longest path that matches
    /// count.
    pub fn usage_of(&self, url: &WebUrl) -> ContentUsage {
        if self.0.is_empty() {
            return ContentUsage::default();
        }
        let path = path_pattern::canonical(url.path_and_query().as_bytes());
        let matching: Vec<_> =
            self.0.iter().filter(|rule| path_pattern::matches(&rule.pattern, &path)).collect();
        let is_outdone = |rule: &Rule| {
            matching
                .iter()
                .any(|it| it.field == rule.field && it.pattern.len() > rule.pattern.len())
        };
        let decisive = matching.iter().filter(|rule| !is_outdone(rule));
        decisive.fold(ContentUsage::default(), |all, rule| all.and(&rule.usage))
    }

    /// About the bytes that it has allocated.
    pub fn weight(&self) -> usize {
        self.0.iter().map(|rule| 400 + rule.pattern.len()).sum()
    }
}

/// Writes a line of robots.txt for each rule.
impl fmt::Display for UsageRules {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|Rule { field, pattern, usage }| {
            let space = if pattern.is_empty() { "" } else { " " };
            writeln!(f, "{field}: {pattern}{space}{usage}")
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn usage(rules: &UsageRules, path: &str) -> String {
        assert_eq!(UsageRules::from_stored(&rules.to_string()), *rules);
        rules.usage_of(&format!("http://a.test{path}").parse().unwrap()).to_string()
    }

    #[test]
    fn the_longest_path_wins_and_among_equals_a_refusal() {
        let rules = UsageRules::from_stored(
            "content-usage: train-ai=n\n\
             content-usage: /open/ train-ai=y, search=y\n\
             content-usage: /open/*.pdf$ train-ai=n\n\
             content-usage: /caf%c3%a9 search=y\n\
             content-usage: /café search=n\n\
             content-signal: search=yes, ai-input=no\n\
             content-signal: /open/secret search=no",
        );
        for (path, expected) in [
            ("/a", "ai-input=no, ai-train=no, search=yes"),
            ("/open/a", "ai-input=no, ai-train=yes, search=yes"),
            ("/open/a.pdf", "ai-input=no, ai-train=no, search=yes"),
            ("/open/secret", "ai-train=yes, search=no"),
            ("/café", "ai-input=no, search=no"),
        ] {
            assert_eq!(usage(&rules, path), expected, "{path}");
        }
    }

    #[test]
    fn a_refusal_beyond_the_limit_counts_for_the_whole_site() {
        let lines: String = (0..9999).map(|n| format!("content-usage: /{n}/ search=y\n")).collect();
        let rules = UsageRules::from_stored(&(lines + "content-usage: /last/ train-ai=n"));
        assert_eq!((rules.0.len(), usage(&rules, "/last/")), (257, "ai-train=no".into()));
    }
}
