//! robots.txt, by RFC 9309.

use std::{cmp::Reverse, fmt, fmt::Write, time::Duration};

use lcc_model::{WebUrl, text};

use crate::PRODUCT_TOKEN;

/// The rules that one origin has for the cache. The default allows everything.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Robots {
    /// The rules in order of precedence: the first that matches decides.
    rules: Vec<Rule>,
    crawl_delay: Duration,
}

/// One `Allow` or `Disallow` line.
#[derive(Debug, Clone, PartialEq, Eq)]
struct Rule {
    allow: bool,
    /// The path in [`canonical`] form, so that `*` and a final `$` have only their special meaning.
    pattern: Box<str>,
}

impl Robots {
    /// How much of a file is read. The RFC asks for at least 500 KiB.
    pub(crate) const MAX_BYTES: usize = 512 << 10;

    /// The longest `Crawl-delay` that is obeyed. A longer one counts as this.
    pub const MAX_CRAWL_DELAY: Duration = Duration::from_secs(60);

    /// Reads the groups that name the cache or, if there are none, those for `*`.
    pub fn parse(file: &[u8]) -> Self {
        Self::parse_for(PRODUCT_TOKEN, file)
    }

    /// Like [`Self::parse`], for the robot whose name is `token`.
    fn parse_for(token: &str, file: &[u8]) -> Self {
        let cut = file.len() > Self::MAX_BYTES;
        let file = &file[..file.len().min(Self::MAX_BYTES)];
        let decoded = match text::sniff(file) {
            Some((_, 3)) => &file[3..],
            Some((utf16, _)) => &utf16.decode(file).0.into_owned().into_bytes(),
            None => file,
        };
        let mut lines = decoded.split(|byte| b"\r\n".contains(byte));
        if cut {
            // Half a rule would match more than its author meant.
            lines.next_back();
        }

        let (mut ours, mut everyones) = (None::<Vec<Rule>>, Vec::new());
        let (mut names_us, mut names_all, mut in_rules) = (false, false, false);
        let mut delays = Delays::default();
        for (key, value) in lines.filter_map(record) {
            delays.read(&key, value, token);
            match key.as_slice() {
                b"user-agent" => {
                    // A user agent after a rule begins a new group.
                    if in_rules {
                        (names_us, names_all, in_rules) = (false, false, false);
                    }
                    names_all |= is_everyone(value);
                    if is_named(value, token) {
                        names_us = true;
                        ours.get_or_insert_default();
                    }
                }
                b"allow" | b"disallow" => {
                    in_rules = true;
                    let rule = Rule::new(key == b"allow", value);
                    match &mut ours {
                        Some(ours) if names_us => ours.extend(rule),
                        None if names_all => everyones.extend(rule),
                        _ => {}
                    }
                }
                _ => {}
            }
        }
        let crawl_delay = if ours.is_some() { delays.ours } else { delays.everyones };
        let mut rules = ours.unwrap_or(everyones);
        rules.sort_by_key(|rule| Reverse((rule.pattern.len(), rule.allow)));
        rules.shrink_to_fit();
        Self { rules, crawl_delay }
    }

    /// The wait that the site asks for between requests. It is zero if it asks for none.
    pub fn crawl_delay(&self) -> Duration {
        self.crawl_delay
    }

    pub fn allows(&self, url: &WebUrl) -> bool {
        if self.rules.is_empty() || url.path_and_query() == "/robots.txt" {
            return true;
        }
        let path = canonical(url.path_and_query().as_bytes());
        self.rules.iter().find(|rule| rule.matches(&path)).is_none_or(|rule| rule.allow)
    }

    /// The bytes of memory that the rules take.
    pub fn weight(&self) -> usize {
        let rules = self.rules.iter().map(|rule| size_of::<Rule>() + rule.pattern.len());
        size_of::<Self>() + rules.sum::<usize>()
    }
}

/// Writes a robots.txt that [`Robots::parse`] reads back. It is empty if there are no rules.
impl fmt::Display for Robots {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if *self != Self::default() {
            writeln!(f, "User-agent: *")?;
        }
        if !self.crawl_delay.is_zero() {
            writeln!(f, "Crawl-delay: {}", self.crawl_delay.as_secs_f64())?;
        }
        let verb = |rule: &Rule| if rule.allow { "Allow" } else { "Disallow" };
        self.rules.iter().try_for_each(|rule| writeln!(f, "{}:{}", verb(rule), rule.pattern))
    }
}

/// The `Crawl-delay` lines of a file. The RFC does not know them, so for its rules they end no group.
/// Yet each is meant only for the agents just above it.
#[derive(Default)]
struct Delays {
    ours: Duration,
    everyones: Duration,
    names_us: bool,
    names_all: bool,
    is_past_agents: bool,
}

impl Delays {
    fn read(&mut self, key: &[u8], value: &[u8], token: &str) {
        if key == b"user-agent" {
            if self.is_past_agents {
                (self.names_us, self.names_all) = (false, false);
            }
            self.names_us |= is_named(value, token);
            self.names_all |= is_everyone(value);
        }
        self.is_past_agents = key != b"user-agent";
        if key != b"crawl-delay" {
            return;
        }
        let text = String::from_utf8_lossy(value).replace(',', ".");
        let seconds = text.trim_end_matches('s').trim().parse::<f64>().ok().filter(|it| *it > 0.0);
        let longest = Robots::MAX_CRAWL_DELAY.as_secs_f64();
        let delay =
            Duration::from_millis((seconds.unwrap_or(0.0).min(longest) * 1e3).round() as u64);
        if self.names_us {
            self.ours = self.ours.max(delay);
        }
        if self.names_all {
            self.everyones = self.everyones.max(delay);
        }
    }
}

impl Rule {
    /// `None` for an empty value, which matches nothing.
    fn new(allow: bool, value: &[u8]) -> Option<Self> {
        let (path, end) = value.strip_suffix(b"$").map_or((value, ""), |path| (path, "$"));
        let literals: Vec<_> = path.split(|byte| *byte == b'*').map(canonical).collect();
        (!value.is_empty()).then(|| Self { allow, pattern: (literals.join("*") + end).into() })
    }

    /// True if the pattern matches `path`. Taking each literal at its first occurrence leaves the
    /// most room for the rest, so there is no backtracking.
    fn matches(&self, path: &str) -> bool {
        let (path, pattern) = match self.pattern.strip_suffix('$') {
            None => (Some(path), &*self.pattern),
            Some(pattern) => match pattern.rsplit_once('*') {
                None => return path == pattern,
                Some((before, last)) => (path.strip_suffix(last), before),
            },
        };
        let mut literals = pattern.split('*');
        (path.and_then(|path| path.strip_prefix(literals.next()?)))
            .and_then(|rest| literals.try_fold(rest, |rest, next| Some(rest.split_once(next)?.1)))
            .is_some()
    }
}

/// A line's key in lower case, and its value. Tags at either end, as in a file that was pasted
/// into an HTML page, are dropped.
fn record(line: &[u8]) -> Option<(Vec<u8>, &[u8])> {
    let line = line.split(|byte| *byte == b'#').next()?;
    let (key, value) = line.split_at(line.iter().position(|byte| *byte == b':')?);
    let key = key.rsplit(|byte| *byte == b'>').next()?;
    let mut value = value[1..].trim_ascii();
    while value.ends_with(b">")
        && let Some(open) = value.iter().rposition(|byte| *byte == b'<')
        && (value[open + 1] == b'/' || value[open..].to_ascii_lowercase().starts_with(b"<br"))
    {
        value = value[..open].trim_ascii();
    }
    Some((key.trim_ascii().to_ascii_lowercase(), value))
}

fn is_everyone(agent: &[u8]) -> bool {
    agent.split(u8::is_ascii_whitespace).next() == Some(b"*")
}

fn is_named(agent: &[u8], token: &str) -> bool {
    product(agent).eq_ignore_ascii_case(product(token.as_bytes()))
}

/// The name in `name/1.0`.
fn product(agent: &[u8]) -> &[u8] {
    let mut words = agent.split(|byte| !byte.is_ascii_alphanumeric() && !b"-_".contains(byte));
    words.next().unwrap_or_default()
}

/// One spelling for each path (section 2.2.2): unreserved characters bare, delimiters as they were
/// written, and all else escaped, `*` and `$` included.
fn canonical(mut path: &[u8]) -> String {
    let mut text = String::with_capacity(path.len());
    while let Some(&first) = path.first() {
        let escaped = unescape(path);
        let byte = escaped.unwrap_or(first);
        path = &path[if escaped.is_some() { 3 } else { 1 }..];
        let unreserved = byte.is_ascii_alphanumeric() || b"-._~".contains(&byte);
        if unreserved || (escaped.is_none() && b":/?@!&()+,;=".contains(&byte)) {
            text.push(byte.into());
        } else {
            write!(text, "%{byte:02X}").expect("a string can be written to");
        }
    }
    text
}

/// The byte that `path` begins with, if it is written as `%XX`.
fn unescape(path: &[u8]) -> Option<u8> {
    let [b'%', high, low, ..] = *path else { return None };
    Some((char::from(high).to_digit(16)? * 16 + char::from(low).to_digit(16)?) as u8)
}

#[cfg(test)]
mod tests;
