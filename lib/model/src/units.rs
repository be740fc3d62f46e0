//! Durations and sizes as people type them: `200ms`, `90d`, `100MiB`.

use std::time::Duration;

use crate::Invalid;

/// Each unit of time with its length, the longest first.
const MILLISECONDS: [(&str, u64); 6] = [
    ("w", 604_800_000),
    ("d", 86_400_000),
    ("h", 3_600_000),
    ("m", 60_000),
    ("s", 1000),
    ("ms", 1),
];
/// Each unit of size with its bytes, the largest first.
const BYTES: [(&str, u64); 5] =
    [("TiB", 1 << 40), ("GiB", 1 << 30), ("MiB", 1 << 20), ("KiB", 1 << 10), ("B", 1)];

/// The longest duration. Adding a longer one to the present could leave the calendar.
const LONGEST: Duration = Duration::from_secs(1000 * 365 * 86_400);

/// Splits `1.5 h30m` into 1.5, `h` and `30m`.
fn quantity(text: &str) -> Option<(f64, &str, &str)> {
    let digits = text.find(|c: char| !c.is_ascii_digit() && !"._".contains(c));
    let (number, rest) = text.split_at(digits.unwrap_or(text.len()));
    let rest = rest.trim_start();
    let (unit, rest) = rest.split_at(rest.find(|c: char| !c.is_alphabetic()).unwrap_or(rest.len()));
    Some((number.replace('_', "").parse().ok()?, unit, rest.trim_start()))
}

/// Reads `200ms`, `1h30m` or `90d`. Only zero needs no unit.
pub fn parse_duration(text: &str) -> Result<Duration, Invalid> {
    let read = || {
        let (mut rest, mut total) = (text.trim(), 0.0);
        loop {
            let (number, unit, after) = quantity(rest)?;
            let unit = if number == 0.0 && unit.is_empty() { "s" } else { unit };
            let unit = if unit == "min" { "m" } else { unit };
            total += number * MILLISECONDS.iter().find(|(name, _)| *name == unit)?.1 as f64;
            if after.is_empty() {
                return Duration::try_from_secs_f64(total / 1000.0).ok().filter(|d| *d <= LONGEST);
            }
            rest = after;
        }
    };
    read().ok_or_else(|| Invalid::new(text, "a duration such as 200ms, 30s, 10m, 1h or 90d"))
}

/// Reads how often a site is asked for something, which is from a second to a year.
pub fn parse_period(text: &str) -> Result<Duration, Invalid> {
    let period =
        Some(parse_duration(text)?).filter(|it| (1..=366 * 86_400).contains(&it.as_secs()));
    period.ok_or_else(|| Invalid::new(text, "a period from 1s to 366d"))
}

/// Reads `true` or `false`, in any of their usual spellings.
pub fn parse_flag(text: &str) -> Result<bool, Invalid> {
    match text.trim().to_ascii_lowercase().as_str() {
        "true" | "yes" | "on" | "1" => Ok(true),
        "false" | "no" | "off" | "0" => Ok(false),
        _ => Err(Invalid::new(text, "true or false")),
    }
}

/// Reads `4096`, `100MiB` or `1.5GB`. `KiB` and a bare `K` are 1024 bytes, `kB` is 1000.
pub fn parse_size(text: &str) -> Result<u64, Invalid> {
    let read = || {
        let (number, unit, "") = quantity(text.trim())? else { return None };
        let unit = unit.to_ascii_lowercase();
        let factor = match unit.split_at_checked(unit.len().min(1))? {
            ("" | "b", "") => 1.0,
            (letter, ending) => {
                let base: f64 = match ending {
                    "" | "i" | "ib" => 1024.0,
                    "b" => 1000.0,
                    _ => return None,
                };
                base.powi("kmgt".find(letter)? as i32 + 1)
            }
        };
        Some(number * factor).filter(|bytes| *bytes < 2f64.powi(62)).map(|bytes| bytes as u64)
    };
    read().ok_or_else(|| Invalid::new(text, "a size such as 4096, 500KiB or 10GiB"))
}

/// Reads bytes a second: a size, with or without `/s`.
pub fn parse_rate(text: &str) -> Result<u64, Invalid> {
    parse_size(text.trim().trim_end_matches("/s"))
}

/// Reads `50000`, `50_000` or `50,000`. A comma anywhere else may be a decimal one, and is refused.
pub fn parse_count<N: std::str::FromStr>(text: &str) -> Result<N, Invalid> {
    let is_grouped = text.trim().split(',').skip(1).all(|group| group.len() == 3);
    let count = text.trim().replace(['_', ','], "").parse().ok().filter(|_| is_grouped);
    count.ok_or_else(|| Invalid::new(text, "a whole number in range"))
}

/// Writes a duration in the largest unit that divides it, so that it reads back the same.
pub fn duration(duration: Duration) -> String {
    let total = duration.as_millis() as u64;
    let fits = |(_, unit): &&(&str, u64)| total >= *unit && total.is_multiple_of(*unit);
    let (name, unit) = MILLISECONDS[1..].iter().find(fits).unwrap_or(&("s", 1000));
    format!("{}{name}", total / unit)
}

/// Writes a duration for people, in its largest whole unit, as in `3 hours`.
pub fn roughly(duration: Duration) -> String {
    let units = [("year", 365 * 86_400), ("day", 86_400), ("hour", 3600), ("minute", 60)];
    let seconds = duration.as_secs();
    let (name, unit) =
        units.into_iter().find(|(_, unit)| seconds >= *unit).unwrap_or(("second", 1));
    count(seconds / unit, name)
}

/// Writes a number with commas between its thousands.
pub fn number(number: u64) -> String {
    match number {
        ..1000 => number.to_string(),
        _ => format!("{},{:03}", self::number(number / 1000), number % 1000),
    }
}

/// A number with its noun, as in `1 file` and `2,000 files`.
pub fn count(count: u64, noun: &str) -> String {
    format!("{} {noun}{}", number(count), if count == 1 { "" } else { "s" })
}

/// Writes a size so that it reads back the same: rounded only where that is exact.
pub fn exact_size(bytes: u64) -> String {
    [size(bytes), format!("{} GB", bytes / 1_000_000_000), format!("{} MB", bytes / 1_000_000)]
        .into_iter()
        .find(|text| parse_size(text) == Ok(bytes))
        .unwrap_or_else(|| format!("{bytes} B"))
}

/// Writes a bandwidth for people, with the bytes that it stands for.
pub fn rate(bytes: u64) -> String {
    format!("{}/s ({} a second)", size(bytes), count(bytes, "byte"))
}

/// Writes a size for people, to one decimal.
pub fn size(bytes: u64) -> String {
    let (name, unit) = BYTES.iter().find(|(_, unit)| bytes >= *unit).unwrap_or(&("B", 1));
    if bytes.is_multiple_of(*unit) {
        format!("{} {name}", bytes / unit)
    } else {
        format!("{:.1} {name}", bytes as f64 / *unit as f64)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_comma_in_a_count_only_groups_thousands() {
        assert_eq!(parse_count("1,500,000"), Ok(1_500_000));
        assert!(parse_count::<u64>("1,5").is_err());
    }

    #[test]
    fn durations_read_and_write() {
        for (text, milliseconds) in
            [("200ms", 200), ("1h 30m", 5_400_000), ("1.5s", 1500), ("0", 0)]
        {
            let parsed = parse_duration(text).unwrap();
            assert_eq!(parsed.as_millis(), milliseconds);
            assert_eq!(parse_duration(&duration(parsed)), Ok(parsed));
        }
        for text in ["", "30", "-1s", "5 parsecs", "99999999d"] {
            assert!(parse_duration(text).is_err(), "{text}");
        }
    }

    #[test]
    fn numbers_and_ages_read_as_people_write_them() {
        assert_eq!([999, 1000, 12_003_040].map(number), ["999", "1,000", "12,003,040"]);
        let ages = [1, 59, 61, 7300, 40 * 86_400].map(Duration::from_secs).map(roughly);
        assert_eq!(ages, ["1 second", "59 seconds", "1 minute", "2 hours", "40 days"]);
    }

    #[test]
    fn sizes_read_and_write() {
        for (text, bytes) in [("4096", 4096), ("100MiB", 100 << 20), ("1.5 kB", 1500), ("2k", 2048)]
        {
            assert_eq!(parse_size(text), Ok(bytes));
        }
        for text in ["", "MiB", "-1", "1XB", "1é", "9999999999TiB"] {
            assert!(parse_size(text).is_err(), "{text}");
        }
        assert_eq!([size(0), size(1536), size(8 << 30)], ["0 B", "1.5 KiB", "8 GiB"]);
    }
}
