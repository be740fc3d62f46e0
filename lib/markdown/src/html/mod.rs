//! HTML: parses a page, finds its main content, and renders that.

mod content;
mod head;
mod kind;
mod parse;
mod render;
mod stand_in;
mod tree;

pub(crate) use tree::{Node, Tree};

use std::borrow::Cow;

use crate::link::Resolver;
use crate::{Extracted, NoText, Selectors, Source, charset, labels};
use content::{Content, Scope};

/// The markup of a page, in whatever charset a browser would read it.
pub fn decode_html<'a>(source: &Source<'a>) -> Result<Cow<'a, str>, NoText> {
    charset::decode(source, parse::declared_encoding)
}

pub(crate) fn extract(source: &Source, selectors: &Selectors) -> Result<Extracted, NoText> {
    let tree = parse::parse(&decode_html(source)?)?;
    let render = |scope| {
        let content = Content::find(&tree, selectors, scope)?;
        render::render(&content, Resolver::new(source.url, head::base(&tree)))
    };
    let markdown = match render(Scope::MainContent) {
        Err(NoText::Empty) => render(Scope::AllThatShows),
        result => result,
    }?;
    let language = head::language(&tree).or_else(|| labels::language(source.language?));
    Ok(Extracted { markdown, title: head::title(&tree), language })
}
