//! How a WebSub subscriber learns of the hub.

use percent_encoding::{AsciiSet, CONTROLS, utf8_percent_encode};

/// The characters that would end a link. A document's opaque id may hold them.
const NOT_IN_A_LINK: &AsciiSet = &CONTROLS.add(b' ').add(b'"').add(b'<').add(b'>');

/// The `Link` header that names this cache as the hub of `topic`.
pub fn hub_links(public_url: &str, topic: &str) -> String {
    let topic = utf8_percent_encode(topic, NOT_IN_A_LINK);
    format!("<{public_url}/websub>; rel=\"hub\", <{topic}>; rel=\"self\"")
}
