//! Furniture: the menus, banners, footers and boxes that a site puts around each page's content.

use super::signs::Sign;
use super::sizes::{MENU, Size};
use super::{Content, is_main};
use crate::html::Node;

/// Furniture that weighs less than this is never taken for the content, however bare the page is.
const SLIGHT: f32 = 500.0;

impl<'t> Content<'t> {
    pub(super) fn drop_furniture(&mut self) {
        let page = self.tree.node(0);
        let mut signs = vec![None; self.tree.len()];
        self.read_signs(page, false, &mut signs);

        // Beside a `<main>` that has content, furniture goes however large it is. So does a menu.
        let main = self
            .kept(page, is_main)
            .find(|it| self.size(*it).has_title || self.size(*it).prose > 0);
        self.drop_where(page, |node, size| {
            let is_beside_main = main.is_some_and(|main| !main.contains(node));
            let is_menu = size.linked_share() > MENU && !size.has_title && size.prose == 0;
            signs[node.id] >= Some(Sign::Named) && (is_beside_main || is_menu)
        });

        // The rest stays if it is most of the page, which may be all in one `<header>`.
        let whole = self.size(page).weight();
        self.drop_where(page, |node, size| {
            let share = if size.has_title { 0.3 } else { 0.8 };
            signs[node.id] == Some(Sign::Declared) && size.weight() <= SLIGHT.max(whole * share)
        });
        self.drop_named(&signs);
    }

    /// Drops what only its name marks as furniture.
    fn drop_named(&mut self, signs: &[Option<Sign>]) {
        let page = self.tree.node(0);
        let (whole, before) = (self.size(page), self.dropped.clone());
        let is_named = |node: Node, size: Size| {
            let share = match signs[node.id] {
                Some(Sign::Named) => 0.6,
                Some(Sign::Hinted) if size.linked_share() > MENU && !size.has_heading => 1.0,
                Some(Sign::Hinted) if !size.is_prose() => 0.3,
                _ => return false,
            };
            !size.has_title && size.weight() < SLIGHT.max(whole.weight() * share)
        };
        self.drop_where(page, is_named);

        // If next to no prose is left, the names misled, as `comments` does in a forum.
        if whole.prose > 1000 && self.size(page).prose < whole.prose / 5 {
            self.set_dropped(before);
            self.drop_where(page, |node, size| is_named(node, size) && size.prose == 0);
        }
    }
}
