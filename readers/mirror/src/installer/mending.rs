//! Reporting damage to the live release, and undoing it.

use std::{sync::Arc, time::Instant};

use super::{Installer, log_failure};
use crate::progress::FailedAttempts;
use crate::{Error, shared::Shared, stage::restore, tree::File};

/// Looks for damage to the live release, and reports it. Returns true if there is any. This blocks.
pub fn inspect(shared: &Shared) -> bool {
    let Some(damage) = shared.live().and_then(|live| shared.find_damage(&live)) else {
        return false;
    };
    let found =
        FailedAttempts { reason: damage.to_string(), attempts: 0, retry_at: Some(Instant::now()) };
    tracing::warn!("{}; putting the release back as it was", found.reason);
    shared.progress.send_modify(|progress| progress.damage = Some(found));
    true
}

impl Installer<'_> {
    /// Undoes what has been changed by hand in the live release.
    pub(super) async fn mend(&mut self) {
        let outcome = self.try_to_mend().await;
        self.shared.progress.send_modify(|progress| {
            let last = progress.damage.take();
            progress.damage = outcome
                .err()
                .map(|error| log_failure(last.as_ref(), &Error::Unmended(error.into())));
        });
    }

    async fn try_to_mend(&mut self) -> Result<(), Error> {
        let (shared, Some(live)) = (self.shared, self.shared.live()) else { return Ok(()) };
        let (id, tree) = (live.id, live.clone());
        let look = move |shared: &Shared| Ok((shared.find_damage(&tree), tree.root.exists()));
        let (Some(damage), has_folder) = shared.blocking(look).await? else { return Ok(()) };
        if !shared.options.purgers.is_empty() {
            // Under a wrong link, any page may have been another.
            let wrong = if damage.is_link_wrong { &live.files } else { &damage.files };
            self.history.purges.extend(wrong.iter().filter_map(|file| file.url.web()));
            self.save().await?;
        }
        // What the hooks had made of it comes back only if they run again. Format 1 did not record
        // that.
        let is_hooks_work = |file: &Arc<File>| {
            !has_folder
                || self.history.provider.is_none()
                || shared.hook_edit(&live, file).is_some()
        };
        if shared.options.hooks.is_any() && damage.files.iter().any(is_hooks_work) {
            if shared.plan().is_none_or(|plan| plan.installed != Some(id))
                || shared.progress.borrow().installed.is_none()
            {
                return Err(Error::Unwanted);
            }
            shared.progress.send_modify(|progress| progress.installed = None);
            return Ok(());
        }
        restore(shared, live, damage.files).await?;
        shared.blocking(move |shared| shared.dir.swap(Some(id))).await?;
        tracing::info!("mended release {}", id.number);
        Ok(())
    }
}
