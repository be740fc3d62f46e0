//! Decides which parts of a page are its main content.
//!
//! What is hidden goes first, then the furniture, and then what lies outside the element that holds
//! the rest. In doubt, text is kept: an edit to a dropped part would reach no reader.

mod furniture;
mod hidden;
mod names;
mod root;
mod signs;
mod sizes;
mod stamps;

use super::kind::Kind;
use super::{Node, Tree};
use crate::{NoText, Selectors};
use sizes::Size;

/// A page that shows fewer bytes of prose than this may be waiting for a script to show the rest.
const BARE: u32 = 500;

/// How much of a page is wanted, where no selector says.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Scope {
    MainContent,
    /// For a page that seems to have nothing but furniture.
    AllThatShows,
}

pub(super) struct Content<'t> {
    /// The elements to render, in document order.
    pub roots: Vec<Node<'t>>,
    tree: &'t Tree,
    /// For each node, whether it is left out with all that it holds.
    dropped: Vec<bool>,
    sizes: Vec<Size>,
    /// The number of `<h1>` elements that show.
    titles: usize,
    drops_stamps: bool,
}

impl<'t> Content<'t> {
    pub fn find(tree: &'t Tree, selectors: &Selectors, scope: Scope) -> Result<Self, NoText> {
        let page = tree.node(0);
        let mut dropped = match &selectors.ignore {
            Some(ignore) => ignore.matches(tree),
            None => vec![false; tree.len()],
        };
        hidden::drop_what_is_never_text(tree, &mut dropped);
        let mut content = Self {
            roots: vec![page],
            tree,
            dropped: Vec::new(),
            sizes: Vec::new(),
            titles: 0,
            drops_stamps: false,
        };
        content.set_dropped(dropped);

        if let Some(select) = &selectors.select {
            let matches = select.matches(tree);
            if !matches.contains(&true) {
                return Err(NoText::NothingSelected(select.text.clone()));
            }
            content.roots = content.kept(page, |node| matches[node.id]).collect();
            return Ok(content);
        }
        content.drop_hidden();
        if scope == Scope::MainContent {
            content.titles = content.kept(page, |node| node.kind() == Kind::Heading(1)).count();
            content.drop_furniture();
            content.roots = content.find_roots();
            content.drop_bare_menus();
            content.drops_stamps = true;
        }
        Ok(content)
    }

    pub fn is_dropped(&self, node: Node) -> bool {
        self.dropped[node.id]
    }

    /// True for a paragraph that is left out for what it says.
    pub fn is_noise(&self, paragraph: &str) -> bool {
        self.drops_stamps && stamps::is_stamp(paragraph)
    }

    pub fn size(&self, node: Node) -> Size {
        self.sizes[node.id]
    }

    /// True if `node` holds a heading, a table or a block of code, and so cannot be one line.
    pub fn holds_structure(&self, node: Node) -> bool {
        let size = self.size(node);
        size.has_code || size.has_heading || size.has_table
    }

    fn drop_hidden(&mut self) {
        let page = self.tree.node(0);
        let (whole, before) = (self.size(page), self.dropped.clone());
        self.drop_where(page, hidden::is_hidden);
        let shown = self.size(page).prose;
        if shown < BARE
            && whole.prose > BARE.max(6 * shown)
            && self.size(page).text < whole.text / 2
        {
            self.set_dropped(before);
            self.drop_where(page, |node, size| {
                hidden::is_hidden(node, size) && size.prose < whole.prose / 2
            });
        }
    }

    /// The outermost nodes in `within` that pass `test` and are not dropped.
    fn kept(
        &self,
        within: Node<'t>,
        test: impl Fn(Node) -> bool,
    ) -> impl Iterator<Item = Node<'t>> {
        let found = within.outermost(move |node| self.is_dropped(node) || test(node));
        found.filter(|node| !self.is_dropped(*node))
    }

    fn drop_where(&mut self, within: Node<'t>, test: impl Fn(Node, Size) -> bool) {
        let mut dropped = self.dropped.clone();
        for node in self.kept(within, |node| node.is_element() && test(node, self.size(node))) {
            dropped[node.id] = true;
        }
        self.set_dropped(dropped);
    }

    /// Sets what is dropped, and measures the rest.
    fn set_dropped(&mut self, dropped: Vec<bool>) {
        self.dropped = dropped;
        sizes::measure(self.tree, &self.dropped, &mut self.sizes);
    }
}

fn is_main(node: Node) -> bool {
    node.name() == "main" || node.attribute("role") == Some("main")
}
