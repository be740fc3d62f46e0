//! Purge notices for the HTTP caches in front of a mirror.

use std::collections::BTreeSet;

use futures_util::future::try_join_all;
use lcc_capi::internal::Purger;
use lcc_model::WebUrl;

use crate::{Error, tree::Tree};

/// How many pages are purged in one step. Between steps, the installer looks at the plan.
const AT_ONCE: usize = 16;

/// The pages that differ between two releases. New pages count too, since a 404 may be cached.
pub fn between<'a>(from: Option<&'a Tree>, to: Option<&'a Tree>) -> impl Iterator<Item = WebUrl> {
    let changed_from =
        |one: Option<&'a Tree>, other| one.into_iter().flat_map(move |it| it.changed_from(other));
    changed_from(to, from).chain(changed_from(from, to)).filter_map(|file| file.url.web())
}

/// Has every cache purge a few of the `pending` pages, and then takes those pages off the set.
pub async fn send_some(purgers: &[Purger], pending: &mut BTreeSet<WebUrl>) -> Result<(), Error> {
    let urls: Vec<_> = pending.iter().take(AT_ONCE).cloned().collect();
    let notices = urls.iter().flat_map(|url| purgers.iter().map(move |purger| purger.purge(url)));
    try_join_all(notices).await?;
    for url in &urls {
        pending.remove(url);
    }
    Ok(())
}
