//! The lines that RFC 9309 does not know: `Sitemap`, `Crawl-delay`, `Content-Signal` and `Content-Usage`.
//!
//! For the RFC's rules they end no group. Yet each but `Sitemap` is meant only for the agents just above it.

use std::time::Duration;

use lcc_model::UsageRules;

use super::{Robots, is_everyone, is_named};

/// The most sitemaps that are kept, and the longest URL of one.
const MOST_SITEMAPS: usize = 200;
const LONGEST_SITEMAP: usize = 1024;

/// What such lines have said so far.
#[derive(Default)]
pub struct Extensions {
    pub our_delay: Duration,
    pub everyones_delay: Duration,
    pub usage: UsageRules,
    pub sitemaps: Vec<String>,
    names_us: bool,
    names_all: bool,
    has_named_any: bool,
    is_past_agents: bool,
}

impl Extensions {
    /// Takes the next line of the file, whatever its key. `token` is the robot's name.
    pub fn read(&mut self, key: &[u8], value: &[u8], token: &str) {
        if key == b"sitemap"
            && self.sitemaps.len() < MOST_SITEMAPS
            && (1..=LONGEST_SITEMAP).contains(&value.len())
            && let Ok(url) = str::from_utf8(value)
        {
            self.sitemaps.push(url.into());
        }
        if key == b"user-agent" {
            if self.is_past_agents {
                (self.names_us, self.names_all) = (false, false);
            }
            self.names_us |= is_named(value, token);
            self.names_all |= is_everyone(value);
            self.has_named_any = true;
        }
        self.is_past_agents = key != b"user-agent";
        if key == b"crawl-delay" && self.names_us {
            self.our_delay = self.our_delay.max(delay(value));
        }
        if key == b"crawl-delay" && self.names_all {
            self.everyones_delay = self.everyones_delay.max(delay(value));
        }
        // The cache passes pages on, so what is said to everyone counts even if it has its own group.
        if self.names_us || self.names_all || !self.has_named_any {
            self.usage.read_line(key, value);
        }
    }
}

fn delay(value: &[u8]) -> Duration {
    let text = String::from_utf8_lossy(value).replace(',', ".");
    let seconds = text.trim_end_matches('s').trim().parse::<f64>().ok().filter(|it| *it > 0.0);
    let longest = Robots::MAX_CRAWL_DELAY.as_secs_f64();
    Duration::from_millis((seconds.unwrap_or(0.0).min(longest) * 1e3).round() as u64)
}
