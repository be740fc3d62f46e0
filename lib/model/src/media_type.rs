//! Media types, and the patterns that select them.

use std::{collections::BTreeSet, str::FromStr};

use crate::{Code, Invalid, Refusal, TextFormat, checked_text};

checked_text! {
    /// A bare media type in lower case, such as `text/html`.
    MediaType
}

checked_text! {
    /// A media type, `text/*` or `*/*`; or several of those, with commas between them.
    MediaPattern
}

/// The most types that one pattern may list.
const MOST_TYPES: usize = 64;

crate::serde_as_text!(MediaType, MediaPattern);

/// A media type with the one parameter that the cache keeps.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct ContentType {
    pub mime: MediaType,
    /// The `charset` parameter, in lower case.
    pub charset: Option<String>,
}

/// True if `name` may be a type or a subtype (RFC 6838, section 4.2).
fn is_name(name: &str) -> bool {
    (1..=127).contains(&name.len())
        && name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"!#$&-^_.+".contains(&byte))
}

impl MediaType {
    /// This type and `charset`, as a `Content-Type` header gives them.
    pub fn with_charset(&self, charset: Option<&str>) -> String {
        charset.map_or_else(|| self.to_string(), |charset| format!("{self}; charset={charset}"))
    }

    /// True for images, styles, scripts, fonts, sound and video.
    pub fn is_asset(&self) -> bool {
        let (kind, name) = self.as_str().split_once('/').unwrap_or_default();
        matches!(kind, "image" | "font" | "audio" | "video")
            || matches!(name, "css" | "wasm")
            || name.ends_with("script") && name != "postscript"
    }

    pub fn is_html(&self) -> bool {
        self.text_format() == Some(TextFormat::Html)
    }

    pub fn is_markdown(&self) -> bool {
        self.text_format() == Some(TextFormat::Markdown)
    }

    /// True for the types of which Markdown is made.
    pub fn has_text(&self) -> bool {
        self.text_format().is_some()
    }

    fn text_format(&self) -> Option<TextFormat> {
        TextFormat::of_media_type(self.as_str())
    }

    /// Refuses a type that none of `patterns` matches.
    pub fn accepted_by(&self, patterns: &[MediaPattern]) -> Result<(), Refusal> {
        if patterns.iter().any(|pattern| pattern.matches(self)) {
            return Ok(());
        }
        let accepted = patterns.iter().map(MediaPattern::as_str).collect::<Vec<_>>().join(", ");
        let reason = format!("the media type {self} is not accepted; intake.mime is {accepted}");
        Err(Refusal::new(Code::TYPE_NOT_ACCEPTED, reason))
    }
}

impl FromStr for MediaType {
    type Err = Invalid;

    /// Drops any parameters.
    fn from_str(text: &str) -> Result<Self, Invalid> {
        let bare = text.split(';').next().unwrap_or_default().trim();
        match bare.split_once('/') {
            Some((kind, sub)) if is_name(kind) && is_name(sub) => Ok(Self(bare.to_lowercase())),
            _ => Err(Invalid::new(text, "a media type such as text/html")),
        }
    }
}

impl FromStr for ContentType {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let charset = (text.split(';').skip(1))
            .filter_map(|parameter| parameter.split_once('='))
            .find(|(name, _)| name.trim().eq_ignore_ascii_case("charset"))
            .map(|(_, value)| value.trim().trim_matches(['"', '\'']).to_lowercase())
            .filter(|value| is_name(value));
        Ok(Self { mime: text.parse()?, charset })
    }
}

impl MediaPattern {
    pub fn matches(&self, mime: &MediaType) -> bool {
        self.alternatives().any(|one| match one.strip_suffix('*') {
            Some("*/") => true,
            Some(kind) => mime.0.starts_with(kind),
            None => one == mime.0,
        })
    }

    /// Each type, or family of types, that it lists.
    #[doc(hidden)]
    pub fn alternatives(&self) -> impl Iterator<Item = &str> {
        self.0.split(',')
    }

    /// The pattern that matches whatever one of `patterns` does. `None` if there is none.
    #[doc(hidden)]
    pub fn any_of(patterns: &[Self]) -> Option<Self> {
        let listed = patterns.iter().flat_map(Self::alternatives).map(String::from);
        (!patterns.is_empty()).then(|| Self::of_set(listed.collect()))
    }

    /// Writes the types in one order, so that equal choices compare as equal.
    fn of_set(types: BTreeSet<String>) -> Self {
        Self(if types.contains("*/*") { "*/*".into() } else { Vec::from_iter(types).join(",") })
    }
}

impl FromStr for MediaPattern {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let is_pattern = |one: &String| match one.split_once('/') {
            Some(("*", "*")) => true,
            Some((kind, sub)) => is_name(kind) && (sub == "*" || is_name(sub)),
            None => false,
        };
        let listed = text.split(',').map(str::trim).filter(|one| !one.is_empty());
        let types: BTreeSet<_> = listed.map(str::to_ascii_lowercase).collect();
        if types.is_empty() || !types.iter().all(is_pattern) {
            let expected = "a media type or a pattern such as text/*, or several with commas";
            return Err(Invalid::new(text, expected));
        }
        if types.len() > MOST_TYPES {
            return Err(Invalid::new(text, format_args!("a list of at most {MOST_TYPES} types")));
        }
        Ok(Self::of_set(types))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_content_type_keeps_only_its_charset() {
        let parsed: ContentType = "Text/HTML; x=y; Charset=\"ISO-8859-1\"".parse().unwrap();
        assert_eq!(parsed.mime.as_str(), "text/html");
        assert_eq!(parsed.charset.as_deref(), Some("iso-8859-1"));
        assert!("text/html\r\nSet-Cookie: a".parse::<MediaType>().is_err());
    }

    #[test]
    fn a_pattern_matches_whole_names() {
        let matches = |pattern: &str, mime: &str| {
            pattern.parse::<MediaPattern>().unwrap().matches(&mime.parse().unwrap())
        };
        assert!(matches("*/*", "image/png") && matches("Text/*", "text/html"));
        assert!(!matches("text/*", "texture/x") && !matches("text/htm", "text/html"));
        assert!(matches("text/html, image/*", "image/png") && !matches("a/b,c/d", "a/d"));
    }

    #[test]
    fn a_list_reads_the_same_in_any_order() {
        let read = |text: &str| text.parse::<MediaPattern>().map(|it| it.to_string()).ok();
        assert_eq!(
            read("Text/HTML, application/pdf,text/html,").unwrap(),
            "application/pdf,text/html"
        );
        assert_eq!(read("text/html,*/*").unwrap(), "*/*");
        let too_many = String::from_iter((0..=MOST_TYPES).map(|n| format!("a/{n},")));
        assert_eq!(
            [",", "text/html,pdf", "text/html application/pdf", &too_many].map(read),
            [const { None }; 4]
        );
    }
}
