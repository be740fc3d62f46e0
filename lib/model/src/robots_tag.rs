//! What a robots `meta` tag, or an `X-Robots-Tag`, forbids.

/// The name by which robots.txt and robots tags address the cache.
pub const PRODUCT_TOKEN: &str = "lcc";

/// Directives that take a value, and so look like the name of a robot.
const WITH_VALUE: [&str; 4] =
    ["max-snippet", "max-image-preview", "max-video-preview", "unavailable_after"];

/// Something that a page can forbid. The directive `none` forbids both.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Directive {
    NoIndex,
    NoFollow,
}

impl Directive {
    /// True if any `X-Robots-Tag` of a response has it.
    pub fn is_in_headers(self, headers: &crate::Headers) -> bool {
        let mut tags = headers.iter().filter(|(name, _)| *name == "x-robots-tag");
        tags.any(|(_, value)| self.is_in_header(&String::from_utf8_lossy(value)))
    }

    /// True if one `X-Robots-Tag` has it. There, `name:` addresses what follows to one robot.
    pub fn is_in_header(self, value: &str) -> bool {
        let mut for_us = true;
        value.split(',').any(|mut directive| {
            if let Some((name, rest)) = directive.split_once(':')
                && !is_any(name.as_bytes(), &WITH_VALUE)
                && !name.trim().contains(' ')
            {
                for_us = is_any(name.as_bytes(), &[PRODUCT_TOKEN, "robots", "*"]);
                directive = rest;
            }
            for_us && self.is_in(directive.as_bytes())
        })
    }

    /// True if a list of directives has it.
    pub fn is_in(self, directives: &[u8]) -> bool {
        let name = if self == Self::NoIndex { "noindex" } else { "nofollow" };
        directives.split(|byte| b",;".contains(byte)).any(|directive| {
            is_any(directive, &["none"])
                || directive.split(u8::is_ascii_whitespace).any(|word| is_any(word, &[name]))
        })
    }
}

/// True if a `meta` tag with this `name` is meant for the cache.
pub fn is_for_us(name: &[u8]) -> bool {
    is_any(name, &["robots", PRODUCT_TOKEN])
}

/// True if `word` is one of `names`, whatever its case and the space around it.
pub fn is_any(word: &[u8], names: &[&str]) -> bool {
    names.iter().any(|name| word.trim_ascii().eq_ignore_ascii_case(name.as_bytes()))
}
