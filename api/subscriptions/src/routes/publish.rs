//! WebSub's publish pings. Anyone may send one, so it only has a stored document looked at again.

use std::{collections::BTreeSet, time::Duration};

use lcc_model::{Change, DocumentUrl, ProviderId};
use lcc_net::{Limiter, Problem};
use lcc_store::{Catalog, Selection, Store};

const HOUR: Duration = Duration::from_secs(3600);
/// How many documents at one URL a ping reaches.
const MOST_VIEWS: usize = 1000;

/// Takes publish pings, within each provider's hourly budget.
pub struct Pings {
    per_hour: u32,
    budgets: Limiter<ProviderId>,
}

impl Pings {
    pub fn new(per_hour: u32) -> Self {
        Self { per_hour, budgets: Limiter::new(per_hour, HOUR / per_hour.max(1)) }
    }

    /// Queues the documents at `urls` to be checked again. It blocks. A URL that is not stored is
    /// passed over in silence, since the sender may have no right to know that.
    pub fn take(&self, store: &Store, urls: BTreeSet<DocumentUrl>) -> Result<(), Problem> {
        if urls.is_empty() {
            return Err(Problem::bad_request("hub.url is missing"));
        }
        let mut refusal = None;
        let taken = store.each_part(|part| {
            let mut pinged = Vec::new();
            for (provider, url) in holders(&part.catalog, &urls)? {
                match self.budgets.take(provider, 1) {
                    Ok(()) => pinged.push((provider, url)),
                    Err(wait) => refusal = Some(wait),
                }
            }
            if pinged.is_empty() {
                return Ok(());
            }
            part.catalog.write(|tx| {
                for (provider, url) in pinged {
                    tx.account(provider, |account| account.revalidate(url))?;
                }
                Ok(())
            })
        });
        taken.map_err(Problem::unavailable)?;
        refusal.map_or(Ok(()), |wait| {
            let why = format_args!("over {} pings an hour (websub.pings_per_hour)", self.per_hour);
            Err(Problem::too_many(why, wait))
        })
    }
}

/// Pairs each of `urls` with each provider that has a document there.
fn holders<'u>(
    catalog: &Catalog,
    urls: &'u BTreeSet<DocumentUrl>,
) -> lcc_store::Result<BTreeSet<(ProviderId, &'u DocumentUrl)>> {
    let mut holders = BTreeSet::new();
    for url in urls {
        let selection = Selection { url: Some(url.clone()), ..Selection::default() };
        for change in catalog
            .changes_since(&selection, None, MOST_VIEWS)?
            .into_iter()
            .flat_map(|page| page.changes())
        {
            if let Change::Put(document) = change {
                holders.insert((document.provider, url));
            }
        }
    }
    Ok(holders)
}
