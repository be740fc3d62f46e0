//! WebSub's publish pings. Anyone may send one, so it only has a stored document looked at again.

use std::{collections::BTreeSet, time::Duration};

use lcc_model::{DocumentUrl, ProviderId};
use lcc_net::{Limiter, Problem};

use crate::Handles;

const HOUR: Duration = Duration::from_secs(3600);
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
    pub fn take(&self, handles: &Handles, urls: BTreeSet<DocumentUrl>) -> Result<(), Problem> {
        if urls.is_empty() {
            return Err(Problem::bad_request("hub.url is missing"));
        }
        let mut refusal = None;
        let taken = handles.pings.each(|shard| {
            let mut holders = BTreeSet::new();
            for url in &urls {
                holders.extend(shard.holders(url)?.into_iter().map(|provider| (provider, url)));
            }
            let mut pinged = Vec::new();
            for (provider, url) in holders {
                match self.budgets.take(provider, 1) {
                    Ok(()) => pinged.push((provider, url)),
                    Err(wait) => refusal = Some(wait),
                }
            }
            if pinged.is_empty() {
                return Ok(());
            }
            Ok(shard.revalidate(&pinged)?)
        });
        taken.map_err(Problem::storage)?;
        refusal.map_or(Ok(()), |wait| {
            let why = format_args!("over {} pings an hour (websub.pings_per_hour)", self.per_hour);
            Err(Problem::too_many(why, wait))
        })
    }
}
