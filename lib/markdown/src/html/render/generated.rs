//! Ids that are made anew for each request or build, and so must not reach the Markdown.

use percent_encoding::percent_decode_str;

use crate::html::Node;

/// How the ids begin that component libraries number as they render.
const NUMBERED: [&str; 9] =
    [":r", "_r_", "«r", "ember", "ext-gen", "headlessui-", "mui-", "radix-", "react-aria"];

/// How many nodes of a heading or link are read, and how many bytes of each.
const NODES_READ: usize = 64;
const BYTES_READ: usize = 200;

/// True if `id` looks generated. A word that `named` itself says is never taken for that.
pub(super) fn is_generated(id: &str, named: Node) -> bool {
    let id = percent_decode_str(id).decode_utf8_lossy();
    let lower = id.to_lowercase();
    let is_numbered = lower.contains(|c: char| c.is_ascii_digit() || c == ':');
    let prefixes = NUMBERED.into_iter().filter(|it| is_numbered && lower.starts_with(it));
    let random = id.split(|c: char| !c.is_ascii_alphanumeric()).filter(|word| looks_random(word));
    prefixes.chain(random).take(4).any(|word| !says(named, word))
}

fn looks_random(word: &str) -> bool {
    let bytes = word.as_bytes();
    let digits = bytes.iter().filter(|byte| byte.is_ascii_digit()).count();
    let is_switch = |pair: &&[u8]| {
        pair[0].is_ascii_digit() != pair[1].is_ascii_digit()
            || (pair[0].is_ascii_lowercase() && pair[1].is_ascii_uppercase())
    };
    let is_hex = bytes.iter().all(u8::is_ascii_hexdigit);
    word.len() >= 6
        && digits > 0
        && (digits >= 6 || is_hex || bytes.windows(2).filter(is_switch).count() >= 3)
}

/// True if the text of `node` has `word`, whatever the case and the marks in it.
fn says(node: Node, word: &str) -> bool {
    let texts = node.subtree().take(NODES_READ).flat_map(|it| it.text().bytes().take(BYTES_READ));
    let letters = texts.filter(u8::is_ascii_alphanumeric).map(|it| it.to_ascii_lowercase());
    letters.map(char::from).collect::<String>().contains(&word.trim_end_matches('-').to_lowercase())
}
