//! What begins an item of a list.

const BULLETS: &[char] =
    &['•', '◦', '▪', '▫', '■', '□', '●', '○', '‣', '⁃', '∙', '►', '▶', '➢', '◆', '❖'];

/// Characters that are bullets only with a space after them, and that can also begin a line of prose.
const DASHES: &[char] = &['-', '–', '*', '∗', '·'];

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Marker {
    Bullet,
    Dash,
    Number(u8),
}

impl Marker {
    /// The marker at the start of `text`, and the item's own text.
    pub fn split(text: &str) -> Option<(Self, &str)> {
        let (marker, rest) = if let Some(rest) = text.strip_prefix(BULLETS) {
            (Self::Bullet, rest)
        } else if let Some(rest) = text.strip_prefix(DASHES) {
            (Self::Dash, rest.strip_prefix(' ')?)
        } else {
            let (word, rest) = text.split_once(' ')?;
            let digits =
                word.strip_suffix(['.', ')']).filter(|digits| !digits.starts_with(['+', '0']))?;
            (Self::Number(digits.parse().ok()?), rest)
        };
        Some((marker, rest.trim_start())).filter(|(_, rest)| !rest.is_empty())
    }

    pub fn of(text: &str) -> Option<Self> {
        Self::split(text).map(|(marker, _)| marker)
    }
}
