//! A write to one provider's queue and documents.

use jiff::Timestamp;
use lcc_model::{DocumentUrl, ProviderId, UrlError};

use crate::transaction::Transaction;
use crate::working_set::edit::UrlEdit;
use crate::working_set::load::WorkingSet;
use crate::working_set::provider_state::ProviderState;
use crate::working_set::url_state::UrlId;
use crate::{MoveState, Result};

/// The most URLs that are loaded together.
const URLS_AT_ONCE: usize = 10_000;

/// One provider's queue and documents, open for writing. Each of its methods loads, decides and
/// writes a batch of URLs. Those that absorb and sweep are in `queue`.
pub struct ProviderTx<'t, 'a> {
    pub(crate) tx: &'t mut Transaction<'a>,
    pub(crate) id: ProviderId,
    pub(crate) set: WorkingSet,
    /// When the notices that are being applied were acknowledged.
    pub(crate) noticed_at: Timestamp,
}

impl ProviderTx<'_, '_> {
    /// The number of its live documents.
    pub fn documents(&self) -> u64 {
        self.set.providers[&self.id].counters.documents
    }

    /// The number of URLs in its queue.
    pub fn waiting(&self) -> u64 {
        self.set.providers[&self.id].counters.waiting
    }

    pub fn move_state(&self) -> MoveState {
        self.set.providers[&self.id].moving
    }

    /// Keeps an error for the provider's next connection.
    pub fn report(&mut self, error: UrlError) {
        self.state().report(error);
    }

    pub(crate) fn state(&mut self) -> &mut ProviderState {
        self.set.providers.get_mut(&self.id).expect("it was loaded")
    }

    /// Calls `decide` for each item in order, with the item's URL open for changes.
    pub(crate) fn edit_urls<'i, T>(
        &mut self,
        items: &'i [T],
        url: impl Fn(&'i T) -> &'i DocumentUrl,
        mut decide: impl FnMut(&mut UrlEdit, &'i T),
    ) -> Result<()> {
        // A long step is taken in several batches, which bounds its memory.
        for items in items.chunks(URLS_AT_ONCE) {
            let indexes =
                self.set.load_urls(self.tx.db, items.iter().map(|item| (self.id, url(item))))?;
            for (item, index) in items.iter().zip(indexes) {
                decide(&mut UrlEdit { noticed_at: self.noticed_at, ..self.set.edit(index) }, item);
            }
            self.set.write_urls(self.tx)?;
        }
        Ok(())
    }

    /// Calls `decide` once for each of the URLs with these ids, in the order of the ids.
    pub(crate) fn edit_ids(
        &mut self,
        ids: impl IntoIterator<Item = UrlId>,
        mut decide: impl FnMut(&mut UrlEdit),
    ) -> Result<()> {
        self.set.load_ids(self.tx.db, ids)?;
        for index in 0..self.set.urls.len() {
            decide(&mut self.set.edit(index));
        }
        self.set.write_urls(self.tx)
    }
}

/// Runs `work` on one provider, and then saves its counters. `None` if the provider is gone.
pub(crate) fn with_provider<'a, T>(
    tx: &mut Transaction<'a>,
    id: ProviderId,
    work: impl FnOnce(&mut ProviderTx<'_, 'a>) -> Result<T>,
) -> Result<Option<T>> {
    let set = WorkingSet::begin(tx, &[id])?;
    if set.providers.is_empty() {
        return Ok(None);
    }
    let mut provider = ProviderTx { noticed_at: tx.now, tx, id, set };
    let value = work(&mut provider)?;
    provider.set.finish(provider.tx)?;
    Ok(Some(value))
}
