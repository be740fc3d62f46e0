//! How times are written in pages and mail.

use jiff::Timestamp;

pub fn minute(time: &Timestamp) -> String {
    time.strftime("%Y-%m-%d %H:%M UTC").to_string()
}
