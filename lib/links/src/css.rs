//! The files that a style sheet uses.

/// The references in `url(…)` and after `@import`.
pub fn references(css: &str) -> impl Iterator<Item = &str> {
    let uncommented = css.split("/*").enumerate().map(|(index, part)| match index {
        0 => part,
        _ => part.split_once("*/").map_or("", |(_, code)| code),
    });
    uncommented.flat_map(|code| {
        let urls = code.split("url(").skip(1);
        let urls = urls.filter_map(|rest| quoted(rest).or(Some(rest.split_once(')')?.0.trim())));
        urls.chain(code.split("@import").skip(1).filter_map(quoted))
    })
}

/// The string with which `text` begins.
fn quoted(text: &str) -> Option<&str> {
    let text = text.trim_start();
    let quote = text.chars().next().filter(|first| matches!(first, '"' | '\''))?;
    Some(text[1..].split_once(quote)?.0)
}
