//! Which pages an index has lost, when the feed is read from its start: those that it does not list.

use crate::Error;
use crate::page::{Fingerprint, PageId};
use crate::target::Held;

/// So many pages may always go, unless the feed lists nothing at all.
const FEW: u64 = 20;

/// Whether most of an index may be removed because the feed does not list it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum MassRemoval {
    Refuse,
    Allow,
}

/// The index's pages that the feed has not listed yet, and what it has listed.
#[derive(Default)]
pub struct Sweep {
    unlisted: Held,
    changes: u64,
    puts: u64,
}

impl Sweep {
    pub fn of(pages: Held) -> Self {
        Self { unlisted: pages, ..Self::default() }
    }

    pub fn is_done(&self) -> bool {
        self.unlisted.is_empty()
    }

    /// Notes a change. Returns the fingerprint that its page has had in the index since the start.
    pub fn note(&mut self, page: PageId, is_put: bool) -> Option<Fingerprint> {
        self.changes += 1;
        self.puts += u64::from(is_put);
        self.unlisted.remove(&page).flatten()
    }

    /// The pages to remove at the end of the feed.
    pub fn finish(&mut self, mass_removal: MassRemoval) -> Result<Vec<PageId>, Error> {
        let (unlisted, listed) = (self.unlisted.len() as u64, self.puts);
        let most = if self.changes == 0 { 0 } else { listed.max(FEW) };
        if unlisted > most && mass_removal == MassRemoval::Refuse {
            return Err(Error::MassRemoval { unlisted, listed });
        }
        Ok(std::mem::take(&mut self.unlisted).into_keys().collect())
    }
}
