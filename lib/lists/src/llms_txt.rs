//! `llms.txt`: Markdown whose links name a site's main pages.

use lcc_model::WebUrl;
use pulldown_cmark::{Event, Parser, Tag};

use crate::{Damage, Error, List, link};

/// Hands the target of each link to `visit`. Paths are resolved against `url`, the list's own.
pub fn read(list: &List, url: &WebUrl, mut visit: impl FnMut(WebUrl)) -> Result<(), Error> {
    if list.text.trim().is_empty() {
        return Err(Error::Empty { list: list.name().into() });
    }
    if list.text.trim_start().starts_with('<') && !list.text.contains("](") {
        return list.check_intact(Err(Damage::Markup));
    }
    for event in Parser::new(&list.text) {
        if let Event::Start(Tag::Link { dest_url, .. }) = event
            && let Ok(target) = link::resolve_reference(&dest_url, url)
        {
            visit(target);
        }
    }
    list.check_intact(Ok(()))
}
