//! Refuses a run that would shrink the site to less than half, as a broken build would. What counts is
//! the size that is left, so that renaming a folder is no removal.

use lcc_model::{Scope, WebUrl};

use crate::listing::{Item, Key, Listing, Part};
use crate::plan::Plan;
use crate::rules::Rules;
use crate::{Error, Job, Observer, Source};

/// The fewest documents whose loss counts as a mass removal, unless the source is empty.
const MIN_MASS_REMOVAL: u64 = 5;
/// What programs write into a URL in place of a variable that is not set.
const PLACEHOLDERS: [&str; 6] = ["undefined", "null", "None", "NaN", "nil", "[object%20Object]"];

impl Job {
    /// Checks a plan. `stored` is the cache's own count of the documents that the plan can remove,
    /// and `has_sample` says whether it has a listed one that the ledger lacks.
    pub(crate) async fn check_removals(
        &self,
        plan: &Plan<'_>,
        stored: u64,
        has_sample: Option<bool>,
        rules: &Rules,
    ) -> Result<(), Error> {
        let (before, after) = plan.sizes(stored);
        let check = |after: u64| {
            let is_emptied = after == 0 && plan.lists_everything();
            let is_most = after * 2 < before && (is_emptied || before - after >= MIN_MASS_REMOVAL);
            if is_most { Err(Error::MassRemoval { before, after }) } else { Ok(()) }
        };
        check(after)?;
        if matches!(self.source, Source::Manifest(_)) {
            return Ok(());
        }
        // New URLs that are no pages rename nothing. A file may really be called `null`.
        let is_list = !matches!(self.source, Source::Folder(_));
        let new = &plan.additions;
        let broken: Vec<_> =
            new.iter().filter(|item| is_list && has_placeholder(&item.key)).collect();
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
            && (!plan.removals.is_empty() || has_sample == Some(false))
            && self.source.lacks_all(&sample(new), rules, &self.ca_files).await?
        {
            return Err(refusal);
        }
        Ok(())
    }
}

/// Reports each sitemap of several whose URLs are placeholders, or outside the provider's `scope`. It
/// was meant to list pages that are now absent.
pub fn report_broken_parts(listing: &mut Listing, scope: &Scope, observer: Observer) {
    let is_stray =
        |key: &Key| has_placeholder(key) || !(scope.0.is_empty() || scope.contains(&key.web_url()));
    let (broken, sound): (Vec<_>, Vec<_>) = std::mem::take(&mut listing.parts)
        .into_iter()
        .partition(|part| part.sample.iter().all(is_stray));
    for Part { name, sample: [example, ..] } in broken.into_iter().filter(|_| !sound.is_empty()) {
        let cause =
            format!("{name} lists URLs such as {}, which are no pages of this site", example.url());
        listing.report_missing_part(cause, observer);
    }
}

fn has_placeholder(key: &Key) -> bool {
    key.url().split('/').skip(3).any(|segment| PLACEHOLDERS.contains(&segment))
}

/// The first, the middle and the last of some documents.
fn sample(items: &[&Item]) -> Vec<WebUrl> {
    let mut urls: Vec<_> =
        [0, items.len() / 2, items.len() - 1].map(|index| items[index].key.web_url()).into();
    urls.dedup();
    urls
}
