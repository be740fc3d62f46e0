//! When fetching is allowed, by the wall clock of a time zone.

use std::{fmt, str::FromStr, sync::Arc};

use jiff::{SignedDuration, Timestamp, tz::TimeZone};

use crate::Invalid;

/// The minutes in a day.
const DAY: i32 = 24 * 60;
const MAX_PERIODS: usize = 16;
const WEEKDAYS: [&str; 7] =
    ["monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday"];

/// How far ahead an opening is looked for: long enough to meet both offsets of every zone.
const HORIZON: SignedDuration = SignedDuration::from_hours(370 * 24);

/// The times at which fetching is allowed, as in `Mon-Fri 22:00-06:00 Europe/Paris; !Sun`. It is
/// open in any allowed period (always, if none is named) unless a prohibited one holds.
#[derive(Debug, Clone)]
pub struct Window {
    text: Arc<str>,
    /// The periods of each window that has to be open: one, unless [`Self::and`] joined several.
    parts: Arc<[Arc<[Period]>]>,
}

/// One part of a window's text, between semicolons.
#[derive(Debug)]
struct Period {
    /// True if it was written with `!`.
    prohibited: bool,
    /// Whether it holds on each day, from Monday. A period that passes midnight belongs to the day
    /// on which it starts.
    days: [bool; 7],
    /// The start and the end, in minutes after midnight.
    start: i32,
    end: i32,
    zone: TimeZone,
}

impl Window {
    pub fn as_str(&self) -> &str {
        &self.text
    }

    /// The window that is open when both are. Its text is for people only: it cannot be parsed.
    pub fn and(&self, other: &Self) -> Self {
        let parts = [&self.parts[..], &other.parts[..]].concat().into();
        Self { text: format!("{self} within {other}").into(), parts }
    }

    pub fn is_open(&self, time: Timestamp) -> bool {
        self.parts.iter().all(|periods| {
            let mut allowed = periods.iter().filter(|period| !period.prohibited).peekable();
            (allowed.peek().is_none() || allowed.any(|period| period.holds(time)))
                && !periods.iter().any(|period| period.prohibited && period.holds(time))
        })
    }

    /// The first moment from `time` on at which it is open. `None` if it never is.
    pub fn next_open(&self, time: Timestamp) -> Option<Timestamp> {
        let (mut at, periods) = (time, || self.parts.iter().flat_map(|periods| periods.iter()));
        while !self.is_open(at) {
            at = periods().filter_map(|period| period.next_edge(at)).min()?;
            if at.duration_since(time) > HORIZON {
                return None;
            }
        }
        Some(at)
    }

    /// Passes on the window, unless it never opens and so would hold its URLs for ever.
    pub fn that_opens(self, now: Timestamp) -> Result<Self, Invalid> {
        match self.next_open(now) {
            Some(_) => Ok(self),
            None => Err(Invalid::new(&self.text, "a window that ever opens")),
        }
    }
}

impl Period {
    /// True if `time` lies in the period.
    fn holds(&self, time: Timestamp) -> bool {
        let local = self.zone.to_datetime(time);
        let today = local.weekday().to_monday_zero_offset() as usize;
        let minute = i32::from(local.hour()) * 60 + i32::from(local.minute());
        if self.start < self.end {
            self.days[today] && (self.start..self.end).contains(&minute)
        } else {
            (self.days[today] && minute >= self.start)
                || (self.days[(today + 6) % 7] && minute < self.end)
        }
    }

    /// The next moment at which `holds` may change: the start, the end, midnight or a clock change.
    fn next_edge(&self, time: Timestamp) -> Option<Timestamp> {
        let elapsed = self.zone.to_datetime(time).time().duration_since(jiff::civil::Time::MIN);
        let wait = ([self.start, self.end, DAY].into_iter())
            .map(|minute| SignedDuration::from_mins(minute.into()) - elapsed)
            .filter(|wait| wait.is_positive())
            .min()?;
        let edge = time.checked_add(wait).ok()?;
        Some(self.zone.following(time).next().map_or(edge, |change| edge.min(change.timestamp())))
    }

    fn parse(text: &str) -> Result<Self, Invalid> {
        let rest = text.strip_prefix('!');
        // People put spaces around the separators, and editors turn hyphens into dashes.
        let words = rest.unwrap_or(text).replace('–', "-");
        let words = words.split_whitespace().collect::<Vec<_>>().join(" ");
        let words = words.replace(" -", "-").replace("- ", "-").replace(", ", ",");

        let (mut days, mut times, mut zone) = (None, None, None);
        for word in words.split_whitespace() {
            let repeated = if word.starts_with(|c: char| c.is_ascii_digit()) {
                let range = parse_times(word);
                let expected = "a range of two different times, such as 08:00-18:00";
                times.replace(range.ok_or_else(|| Invalid::new(word, expected))?).is_some()
            } else if let Some(named) = parse_days(word) {
                days.replace(named).is_some()
            } else {
                let expected = "days such as Mon-Fri, or a time zone such as Europe/Paris";
                let named = TimeZone::get(word).map_err(|_| Invalid::new(word, expected))?;
                zone.replace(named).is_some()
            };
            if repeated {
                return Err(Invalid::new(text, "one period: join several with `;`"));
            }
        }
        if days.is_none() && times.is_none() {
            return Err(Invalid::new(text, "a period such as 08:00-18:00 or Sat,Sun"));
        }
        let (start, end) = times.unwrap_or((0, DAY));
        let (days, zone) = (days.unwrap_or([true; 7]), zone.unwrap_or(TimeZone::UTC));
        Ok(Self { prohibited: rest.is_some(), days, start, end, zone })
    }
}

/// Reads `08:00-18:00` as minutes after midnight.
fn parse_times(word: &str) -> Option<(i32, i32)> {
    let minutes = |time: &str| {
        let (hour, minute) = time.split_once(':')?;
        let (hour, minute): (u8, u8) = (hour.parse().ok()?, minute.parse().ok()?);
        Some(i32::from(hour) * 60 + i32::from(minute)).filter(|total| minute < 60 && *total <= DAY)
    };
    let (start, end) = word.split_once('-')?;
    let (start, end) = (minutes(start)?, minutes(end)?);
    (start != end && start < DAY).then_some((start, end))
}

/// Reads days such as `Mon-Fri,Sun`. A range may pass the end of the week.
fn parse_days(word: &str) -> Option<[bool; 7]> {
    let day = |name: &str| {
        let name = name.to_ascii_lowercase();
        WEEKDAYS.iter().position(|day| name.len() >= 3 && day.starts_with(&name))
    };
    let mut days = [false; 7];
    for range in word.split(',') {
        let (first, last) = range.split_once('-').unwrap_or((range, range));
        let (first, last) = (day(first)?, day(last)?);
        for step in 0..=(last + 7 - first) % 7 {
            days[(first + step) % 7] = true;
        }
    }
    Some(days)
}

impl FromStr for Window {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let parts: Vec<_> = text.split(';').map(str::trim).filter(|p| !p.is_empty()).collect();
        if !(1..=MAX_PERIODS).contains(&parts.len()) {
            return Err(Invalid::new(text, format_args!("a window of 1 to {MAX_PERIODS} periods")));
        }
        let periods = parts.iter().map(|part| Period::parse(part)).collect::<Result<_, _>>()?;
        Ok(Self { text: text.trim().into(), parts: [periods].into() })
    }
}

impl PartialEq for Window {
    fn eq(&self, other: &Self) -> bool {
        self.text == other.text
    }
}

impl Eq for Window {}

impl fmt::Display for Window {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&self.text)
    }
}

crate::serde_as_text!(Window);

#[cfg(test)]
mod tests {
    use super::*;

    fn next_open(window: &str, from: &str) -> Option<String> {
        let window: Window = window.parse().unwrap();
        window.next_open(from.parse().unwrap()).map(|time| time.to_string())
    }

    #[test]
    fn a_window_opens_when_it_says() {
        // 2026-12-21 is a Monday.
        for (window, from, opens) in [
            ("08:00-18:00", "2026-12-21T12:00:00Z", "2026-12-21T12:00:00Z"),
            ("08:00 - 18:00", "2026-12-21T18:00:00Z", "2026-12-22T08:00:00Z"),
            ("sat, Sunday", "2026-12-21T12:00:00Z", "2026-12-26T00:00:00Z"),
            ("Fri-Mon", "2026-12-22T12:00:00Z", "2026-12-25T00:00:00Z"),
            ("!08:00-18:00", "2026-12-21T12:00:00Z", "2026-12-21T18:00:00Z"),
            ("08:00-18:00; !Mon", "2026-12-21T12:00:00Z", "2026-12-22T08:00:00Z"),
            ("Mon-Fri 22:00-06:00 Europe/Paris", "2026-12-26T04:00:00Z", "2026-12-26T04:00:00Z"),
            ("Mon-Fri 22:00-06:00 Europe/Paris", "2026-12-26T05:00:00Z", "2026-12-28T21:00:00Z"),
        ] {
            assert_eq!(next_open(window, from).as_deref(), Some(opens), "{window} from {from}");
        }
        assert_eq!(next_open("Mon; !Mon-Sun", "2026-12-21T12:00:00Z"), None);
    }

    #[test]
    fn a_window_follows_the_clock_across_daylight_saving() {
        for (window, from, opens) in [
            // 02:00 to 03:00 is skipped on 29 March, and happens twice on 25 October.
            ("02:30-04:00 Europe/Paris", "2026-03-28T12:00:00Z", "2026-03-29T01:00:00Z"),
            ("02:10-02:20 Europe/Paris", "2026-03-28T12:00:00Z", "2026-03-30T00:10:00Z"),
            ("02:10-02:20 Europe/Paris", "2026-10-25T00:20:00Z", "2026-10-25T01:10:00Z"),
            ("08:00-09:00 Europe/Paris", "2026-10-24T12:00:00Z", "2026-10-25T07:00:00Z"),
        ] {
            assert_eq!(next_open(window, from).as_deref(), Some(opens), "{window} from {from}");
        }
    }

    #[test]
    fn a_mistake_is_named() {
        for (window, named) in [
            ("25:00-26:00", "25:00-26:00"),
            ("08:00-18:00 Mars/Olympus", "Mars/Olympus"),
            ("Mon Tue", "join several"),
            ("UTC", "a period"),
            (";", "1 to 16"),
        ] {
            let error = window.parse::<Window>().unwrap_err().to_string();
            assert!(error.contains(named), "{error}");
        }
    }
}
