//! Mail addresses that Cloudflare hides, with a new key on each request.

use crate::html::Node;

/// The address that `node` stands for.
pub(super) fn hidden_in(node: Node) -> Option<String> {
    decode(node.attribute("data-cfemail")?)
}

/// The `mailto:` URL that `href` stands for.
pub(super) fn hidden_target(href: &str) -> Option<String> {
    let (_, hidden) = href.split_once("/cdn-cgi/l/email-protection#")?;
    Some(format!("mailto:{}", decode(hidden).unwrap_or_default()))
}

/// The first byte is the key, with which each of the others is XORed.
fn decode(hex: &str) -> Option<String> {
    let byte = |at| u8::from_str_radix(hex.get(at..at + 2)?, 16).ok();
    let key = byte(0)?;
    let bytes = (2..hex.len()).step_by(2).map(|at| Some(byte(at)? ^ key));
    String::from_utf8(bytes.collect::<Option<_>>()?).ok()
}
