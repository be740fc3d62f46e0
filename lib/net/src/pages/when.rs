//! A time as people say it.

use std::fmt;

use askama::filters::HtmlSafe;
use jiff::Timestamp;
use lcc_model::units::roughly;

/// A `<time>` that reads `3 hours ago` or `in 5 minutes`, and has the exact time as its title.
pub struct When(pub Timestamp);

impl When {
    /// The time itself, to the minute.
    pub fn date(&self) -> String {
        self.0.strftime("%-d %b %Y, %H:%M UTC").to_string()
    }

    fn words(&self, now: Timestamp) -> String {
        let age = now.duration_since(self.0);
        match age.as_secs() {
            0..5 if !age.is_negative() => "just now".into(),
            0 => "in a moment".into(),
            ..0 => format!("in {}", roughly(age.unsigned_abs())),
            _ => format!("{} ago", roughly(age.unsigned_abs())),
        }
    }
}

impl HtmlSafe for When {}

impl fmt::Display for When {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (date, words) = (self.date(), self.words(Timestamp::now()));
        write!(f, r#"<time datetime="{:.0}" title="{date}">{words}</time>"#, self.0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_time_is_told_by_its_distance_from_now() {
        let at = |second| Timestamp::from_second(second).unwrap();
        let words = [10_000, 9_940, 0, 10_300].map(|second| When(at(second)).words(at(10_000)));
        assert_eq!(words, ["just now", "1 minute ago", "2 hours ago", "in 5 minutes"]);
        assert_eq!(When(at(86_460)).date(), "2 Jan 1970, 00:01 UTC");
    }
}
