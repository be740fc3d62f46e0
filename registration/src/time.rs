//! How times are written in pages and mail.

use jiff::Timestamp;

/// A time to the minute, in UTC.
pub fn minute(time: &Timestamp) -> String {
    time.strftime("%Y-%m-%d %H:%M UTC").to_string()
}
