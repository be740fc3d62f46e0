//! When fetching is allowed, by the wall clock of a time zone.

use std::{fmt, str::FromStr, sync::Arc};

use jiff::{SignedDuration, Timestamp, tz::TimeZone};

use crate::Invalid;

/// The minutes in a day.
const DAY: i32 = 24 * 60;
const WEEK: i32 = 7 * DAY;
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
    /// As it was written, and then `UTC` if that names no zone.
    text_with_zone: String,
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

    /// Its text, with the zone of each period named.
    pub fn with_zones(&self) -> String {
        let part = |periods: &Arc<[Period]>| {
            Vec::from_iter(periods.iter().map(|it| it.text_with_zone.as_str())).join("; ")
        };
        Vec::from_iter(self.parts.iter().map(part)).join(" within ")
    }

    pub fn is_open(&self, time: Timestamp) -> bool {
        self.is_open_after(&self.clocks(time), 0)
    }

    /// The first moment from `time` on at which it is open. `None` if it never is.
    pub fn next_open(&self, time: Timestamp) -> Option<Timestamp> {
        // Between two changes of the clocks, every week is like the one before.
        let mut from = time;
        while from.duration_since(time) <= HORIZON {
            let clocks = self.clocks(from);
            if self.is_open_after(&clocks, 0) {
                return Some(from);
            }
            let waits = self.periods().zip(&clocks).flat_map(|(period, clock)| {
                period.openings().map(move |minute| (minute - clock).rem_euclid(WEEK))
            });
            let wait = waits.filter(|wait| self.is_open_after(&clocks, *wait)).min();
            let minute = from.as_second().div_euclid(60);
            let opens =
                wait.and_then(|wait| Timestamp::from_second(60 * (minute + i64::from(wait))).ok());
            let changes = self.periods().filter_map(|period| period.zone.following(from).next());
            match changes.map(|change| change.timestamp()).min() {
                Some(change) if opens.is_none_or(|opens| change <= opens) => from = change,
                _ => return opens,
            }
        }
        None
    }

    fn periods(&self) -> impl Iterator<Item = &Period> {
        self.parts.iter().flat_map(|periods| periods.iter())
    }

    /// For each period, the minute of the week that `time` is in its zone.
    fn clocks(&self, time: Timestamp) -> Vec<i32> {
        let clock = |period: &Period| {
            let local = period.zone.to_datetime(time);
            let day = i32::from(local.weekday().to_monday_zero_offset());
            day * DAY + i32::from(local.hour()) * 60 + i32::from(local.minute())
        };
        self.periods().map(clock).collect()
    }

    /// True if it is open so many minutes after the periods' `clocks`, unless a clock changes.
    fn is_open_after(&self, mut clocks: &[i32], minutes: i32) -> bool {
        self.parts.iter().all(|periods| {
            let own;
            (own, clocks) = clocks.split_at(periods.len());
            let any_holds = |prohibited| {
                let mut all = periods.iter().zip(own);
                all.any(|(it, clock)| {
                    it.prohibited == prohibited && it.holds((clock + minutes) % WEEK)
                })
            };
            !any_holds(true) && (any_holds(false) || periods.iter().all(|period| period.prohibited))
        })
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
    /// True if this minute of the week lies in the period.
    fn holds(&self, clock: i32) -> bool {
        let (today, minute) = ((clock / DAY) as usize, clock % DAY);
        if self.start < self.end {
            self.days[today] && (self.start..self.end).contains(&minute)
        } else {
            (self.days[today] && minute >= self.start)
                || (self.days[(today + 6) % 7] && minute < self.end)
        }
    }

    /// The minutes of the week at which it may open a window: its starts, or its ends if it is
    /// prohibited.
    fn openings(&self) -> impl Iterator<Item = i32> {
        let end = if self.start < self.end { self.end } else { self.end + DAY };
        let minute = if self.prohibited { end } else { self.start };
        (0..).zip(self.days).filter(|(_, holds)| *holds).map(move |(day, _)| day * DAY + minute)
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
        let text_with_zone = if zone.is_some() { text.into() } else { format!("{text} UTC") };
        let (days, zone) = (days.unwrap_or([true; 7]), zone.unwrap_or(TimeZone::UTC));
        Ok(Self { text_with_zone, prohibited: rest.is_some(), days, start, end, zone })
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
    fn the_next_opening_is_the_first_minute_that_is_open() {
        let periods = [
            "Mon,Thu 22:00-06:00 Europe/Paris",
            "Sun 02:15-02:45 America/New_York",
            "!Sat,Sun 23:00-02:30 Australia/Lord_Howe",
            "!00:00-23:00 Asia/Kathmandu",
            "!Mon-Sat Europe/Paris",
        ];
        for chosen in 1..1 << periods.len() {
            let text = periods.iter().enumerate().filter(|(bit, _)| chosen >> bit & 1 == 1);
            let text = text.map(|(_, period)| *period).collect::<Vec<_>>().join(";");
            let window: Window = text.parse().unwrap();
            for from in ["2026-03-07T10:00:00Z", "2026-03-28T23:59:00Z", "2026-10-03T08:30:00Z"] {
                let from: Timestamp = from.parse().unwrap();
                let mut minutes = (0..i64::from(WEEK)).map(|n| from + SignedDuration::from_mins(n));
                let in_the_week =
                    |time: &Timestamp| time.duration_since(from).as_mins() < WEEK.into();
                let expected = minutes.find(|time| window.is_open(*time));
                assert_eq!(window.next_open(from).filter(in_the_week), expected, "{text} {from}");
            }
        }
    }

    #[test]
    fn a_period_without_a_zone_is_shown_as_utc() {
        let window: Window = "22:00-06:00 Europe/Paris;!Sun".parse().unwrap();
        assert_eq!(window.with_zones(), "22:00-06:00 Europe/Paris; !Sun UTC");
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
