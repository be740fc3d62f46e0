//! Refuses a run that would shrink the site to less than half, as a broken build would. What counts is
//! the size that is left, so that renaming a folder is no removal.

use lcc_model::WebUrl;

use crate::listing::Item;
use crate::plan::Plan;
use crate::rules::Rules;
use crate::{Error, Job, Source};

/// The fewest documents whose loss counts as a mass removal, unless the source is empty.
const MIN_MASS_REMOVAL: u64 = 5;
/// What programs write into a URL in place of a variable that is not set.
const PLACEHOLDERS: [&str; 6] = ["undefined", "null", "None", "NaN", "nil", "[object%20Object]"];

impl Job {
    /// Checks a plan. `stored` is the cache's own count of the documents that the plan can remove.
    pub(crate) async fn check_removals(
        &self,
        plan: &Plan<'_>,
        stored: u64,
        rules: &Rules,
    ) -> Result<(), Error> {
        let (before, after) = plan.sizes(stored);
        let check = |after: u64| {
            let is_emptied = after == 0 && plan.lists_everything();
            let is_most = after * 2 < before && (is_emptied || before - after >= MIN_MASS_REMOVAL);
            if is_most { Err(Error::MassRemoval { before, after }) } else { Ok(()) }
        };
        check(after)?;
        if matches!(self.source, Source::Folder(_) | Source::Manifest(_)) {
            return Ok(());
        }
        // A file that is there is a page. A URL in a list may be none, and then renames nothing.
        let new = &plan.additions;
        let broken: Vec<_> = new.iter().filter(|item| has_placeholder(item)).collect();
        let not_real = |count: usize, example: &Item| {
            check(after.saturating_sub(count as u64)).map_err(|refusal| Error::NoRename {
                refusal: refusal.into(),
                example: example.key.url().into(),
            })
        };
        if let Some(example) = broken.first() {
            not_real(broken.len(), example)?;
        }
        if let Some(refusal) = new.first().and_then(|example| not_real(new.len(), example).err())
            && !plan.removals.is_empty()
            && self.source.lacks_all(&sample(new), rules, &self.ca_files).await?
        {
            return Err(refusal);
        }
        Ok(())
    }
}

fn has_placeholder(item: &Item) -> bool {
    item.key.url().split('/').skip(3).any(|segment| PLACEHOLDERS.contains(&segment))
}

/// The first, the middle and the last of some documents.
fn sample(items: &[&Item]) -> Vec<WebUrl> {
    let mut urls: Vec<_> = [0, items.len() / 2, items.len() - 1]
        .map(|index| WebUrl::from_stored(items[index].key.url().into()))
        .into();
    urls.dedup();
    urls
}
