//! The header fields by which a site can say that a page is unchanged.

use crate::time::parse_http_date;

/// The start of 2001, in seconds. Reproducible builds and some hosts give every file one date, in
/// 1970, 1980, 1985 or 2000, so an earlier date than this says nothing of edits.
const FIRST_REAL_DATE: i64 = 978_307_200;

/// A response's `ETag` and `Last-Modified`, which make the next request conditional. Each is sent
/// back exactly as it was received.
#[derive(Debug, Clone, Default, PartialEq, Eq, serde::Serialize, serde::Deserialize)]
pub struct Validators {
    pub etag: Option<String>,
    pub last_modified: Option<String>,
}

impl Validators {
    pub fn is_empty(&self) -> bool {
        self.etag.is_none() && self.last_modified.is_none()
    }

    /// These without a date that is a placeholder, and without an `ETag` that nginx or Apache has
    /// made of that date and the size.
    pub fn without_placeholders(self) -> Self {
        let date = self.last_modified.as_deref().and_then(parse_http_date);
        let Some(date) = date.filter(|date| date.as_second() < FIRST_REAL_DATE) else {
            return self;
        };
        let stamps = [date.as_second(), date.as_microsecond()].map(|stamp| format!("{stamp:x}"));
        let is_of_date = |etag: &String| {
            etag.split(['"', '-']).any(|part| stamps.iter().any(|stamp| stamp == part))
        };
        Self { etag: self.etag.filter(|etag| !is_of_date(etag)), last_modified: None }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_build_tools_date_is_no_validator_and_neither_is_a_tag_made_of_it() {
        let kept = |year: u32, etag: &str| {
            let day = if year == 1980 { "Tue" } else { "Wed" };
            let last_modified = Some(format!("{day}, 01 Jan {year} 00:00:00 GMT"));
            let kept = Validators { etag: Some(etag.into()), last_modified }.without_placeholders();
            (kept.etag.is_some(), kept.last_modified.is_some())
        };
        assert_eq!(kept(1980, "\"of-the-content\""), (true, false));
        assert_eq!(kept(1980, "W/\"12cea600-5\""), (false, false));
        assert_eq!(kept(2020, "\"5e0be100-5\""), (true, true));
    }
}
