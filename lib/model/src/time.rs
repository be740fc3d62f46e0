//! Times as protocols and people write them.

use jiff::fmt::rfc2822::{DateTimeParser, DateTimePrinter};
use jiff::{Timestamp, civil::DateTime, tz::TimeZone};

use crate::Invalid;

/// Reads RFC 3339 (UTC if the zone or time is left out), an HTTP date, epoch seconds or
/// `YYYYMMDDhhmmss`. The result is cut to microseconds, which is what the catalog keeps.
pub fn parse(text: &str) -> Result<Timestamp, Invalid> {
    let text = text.trim();
    let time = if text.len() == 14 && text.bytes().all(|byte| byte.is_ascii_digit()) {
        civil("%Y%m%d%H%M%S", text)
    } else {
        (epoch_seconds(text).or_else(|| text.parse().ok()))
            .or_else(|| in_utc(text.parse().ok()?))
            .or_else(|| parse_http_date(text))
    };
    time.and_then(|time| Timestamp::from_microsecond(time.as_microsecond()).ok()).ok_or_else(|| {
        Invalid::new(text, "a time in RFC 3339, an HTTP date, epoch seconds or YYYYMMDDhhmmss")
    })
}

/// Reads a time as a person types it: anything that [`parse`] reads, or an age such as `7d`.
pub fn parse_typed(text: &str, now: Timestamp) -> Result<Timestamp, Invalid> {
    let text = text.trim();
    // The `+` of an offset becomes a space in a query that was not encoded.
    let offset =
        || text.rsplit_once(' ').map(|(time, offset)| format!("{time}+{offset}"))?.parse().ok();
    let date_or_year = || match text.len() {
        4 => in_utc(format!("{text}-01-01").parse().ok()?),
        7 => in_utc(format!("{text}-01").parse().ok()?),
        8 => in_utc(text.parse().ok()?),
        _ => None,
    };
    (date_or_year().or_else(|| parse(text.trim_end_matches(" UTC")).ok()).or_else(offset))
        .or_else(|| now.checked_sub(crate::units::parse_duration(text).ok()?).ok())
        .ok_or_else(|| {
            Invalid::new(text, "a time such as 2026-12-01, 2026-12-01T08:00+01:00 or 7d")
        })
}

/// Reads the three forms of RFC 9110, section 5.6.7.
pub fn parse_http_date(text: &str) -> Option<Timestamp> {
    static PARSER: DateTimeParser = DateTimeParser::new().relaxed_weekday(true);
    (PARSER.parse_timestamp(text).ok())
        .or_else(|| civil("%A, %d-%b-%y %H:%M:%S GMT", text))
        .or_else(|| civil("%a %b %e %H:%M:%S %Y", text))
}

/// Writes an HTTP date, unless the year is before 0.
pub fn http_date(time: Timestamp) -> Option<String> {
    DateTimePrinter::new().timestamp_to_rfc9110_string(&time).ok()
}

/// Reads seconds since 1970, with or without a fraction.
fn epoch_seconds(text: &str) -> Option<Timestamp> {
    let (whole, fraction) = text.split_once('.').unwrap_or((text, "0"));
    let nanoseconds: u32 = format!("{fraction:0<9.9}").parse().ok()?;
    Timestamp::new(whole.parse().ok()?, nanoseconds.try_into().ok()?).ok()
}

/// Reads a time in a `format` that has no zone, as UTC.
fn civil(format: &str, text: &str) -> Option<Timestamp> {
    in_utc(DateTime::strptime(format, text).ok()?)
}

fn in_utc(time: DateTime) -> Option<Timestamp> {
    TimeZone::UTC.to_timestamp(time).ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_form_of_one_moment_reads_the_same() {
        for text in [
            "2002-10-05T14:30:00Z",
            "2002-10-05T16:30:00+02:00",
            " 2002-10-05 14:30 ",
            "Sat, 05 Oct 2002 14:30:00 GMT",
            "Saturday, 05-Oct-02 14:30:00 GMT",
            "Sat Oct  5 14:30:00 2002",
            "1033828200",
            "1033828200.0000001",
            "20021005143000",
        ] {
            assert_eq!(parse(text).map(|time| time.as_second()), Ok(1_033_828_200), "{text}");
        }
    }

    #[test]
    fn a_typed_time_may_be_a_date_or_an_age() {
        let now = "2026-12-08T00:00:00Z".parse().unwrap();
        for text in [
            "2026-12-01",
            "20261201",
            "2026-12",
            "7d",
            "2026-12-01 00:00 UTC",
            "2026-12-01T01:00 01:00",
        ] {
            assert_eq!(
                parse_typed(text, now).unwrap().to_string(),
                "2026-12-01T00:00:00Z",
                "{text}"
            );
        }
        assert!(parse_typed("01/12/2026", now).is_err());
    }

    #[test]
    fn nonsense_is_refused() {
        for text in ["", "yesterday", "20021305143000", "99999999999999999999", "1.x"] {
            assert!(parse(text).is_err(), "{text}");
        }
    }
}
