//! A page as a sitemap or a feed lists it.

use jiff::{SignedDuration, Timestamp};
use lcc_model::{WebUrl, time};

const SECONDS_PER_DAY: i64 = 86_400;
/// The largest number that may be a date without hyphens, such as `20261224`.
const LARGEST_DATE: i64 = 99_999_999;
/// A day has ended in every time zone this long after it began in UTC.
const DAY_OVER: SignedDuration = SignedDuration::from_hours(36);

/// One page of a list.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Page {
    pub url: WebUrl,
    /// `None` if the list gives no time of the last change, or none that can be read.
    pub modified: Option<Modified>,
}

/// When a list says that a page was last changed.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Modified {
    Time(Timestamp),
    /// Only the day is known, so two edits on that day cannot be told apart.
    Date(Timestamp),
}

impl Modified {
    /// Reads the text of a `lastmod` or `updated` element.
    pub(crate) fn parse(text: &str) -> Option<Self> {
        let time = time::parse(text).ok()?;
        // Read as epoch seconds, `2026` or `20261224` would seem long over, and hide edits.
        if (1..=LARGEST_DATE).contains(&time.as_second()) {
            return None;
        }
        // Some generators add midnight to a date.
        let is_date = time.as_second() % SECONDS_PER_DAY == 0
            || !text.contains(':')
            || text.contains("00:00:00");
        Some(if is_date { Self::Date(time) } else { Self::Time(time) })
    }

    /// The time, or the start of the day.
    pub fn timestamp(self) -> Timestamp {
        let (Self::Time(time) | Self::Date(time)) = self;
        time
    }

    /// The time after which any edit would change this value. For a date, the day must be over.
    pub fn settled_at(self) -> Timestamp {
        match self {
            Self::Time(time) => time,
            Self::Date(start) => start.saturating_add(DAY_OVER).unwrap_or(start),
        }
    }

    /// True if an edit after `now` would change this value. For a date, the day must be over.
    pub fn reveals_next_edit(self, now: Timestamp) -> bool {
        match self {
            Self::Time(_) => true,
            Self::Date(start) => now.duration_since(start) > DAY_OVER,
        }
    }
}
