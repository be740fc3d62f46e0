//! Moving a provider from one sub-cache to another, while it goes on notifying.
//!
//! Its new home takes its sets first, and keeps them in the spool. Its old home is then frozen,
//! copied and emptied. Only then does the new one go on, so no reader of the front gets an old
//! state after a newer one. Every step can be repeated, so an interrupted move is just run again.

use std::{thread, time::Duration};

use lcc_model::ProviderId;
use lcc_store::{Error, Home, Moving, Result, Store};

/// Moves a provider to the sub-cache named `to`. It blocks. `progress` is told what is being done,
/// and for how many URLs.
pub fn move_provider(
    front: &Store,
    id: ProviderId,
    to: &str,
    progress: &mut dyn FnMut(&str, u64),
) -> Result<()> {
    let (subs, home) = (front.catalog.sub_caches()?, front.catalog.home(id)?);
    let unknown =
        || Error::Front(format!("there is no sub-cache {to:?}; `lcc front list` shows them"));
    let target = subs.iter().find(|sub| sub.name == to).ok_or_else(unknown)?.number;
    let open = |number| {
        let store = front.sub_store(
            subs.iter().find(|sub| sub.number == number).ok_or(Error::NoProvider(id))?,
        )?;
        store.connect_content()?;
        Ok::<_, Error>(store)
    };
    let from = match home {
        Home { cache, moving_from: Some(from) } if cache == target => from,
        Home { moving_from: Some(_), .. } => {
            return Err(Error::Front(format!(
                "provider {id} is on its way elsewhere; finish that move first"
            )));
        }
        Home { cache, .. } if cache == target => {
            open(cache)?.catalog.provider(id)?.ok_or(Error::NoProvider(id))?;
            return Ok(());
        }
        Home { cache, .. } => cache,
    };
    let (old, new) = (open(from)?, open(target)?);

    if home.moving_from.is_none() {
        let provider = old.catalog.provider(id)?.ok_or(Error::NoProvider(id))?;
        new.catalog.write(|tx| tx.admit_provider(&provider))?;
        front
            .catalog
            .write(|tx| tx.set_home(id, Home { cache: target, moving_from: Some(from) }))?;
    }
    if old.catalog.provider(id)?.is_some_and(|provider| provider.moving != Moving::Frozen) {
        freeze(&old, id, progress)?;
    }
    if let Some(provider) = old.catalog.provider(id)? {
        old.copy_provider(&provider, &new, &mut |documents| {
            progress("documents copied", documents)
        })?;
    }
    old.catalog.dismiss_provider(id)?;
    new.catalog.write(|tx| tx.set_moving(id, Moving::No))?;
    front.catalog.write(|tx| tx.set_home(id, Home { cache: target, moving_from: None }))
}

/// Stops the old home from taking the provider's sets, and waits until all that it has acknowledged
/// is in its queue, where the copy will find it.
fn freeze(old: &Store, id: ProviderId, progress: &mut dyn FnMut(&str, u64)) -> Result<()> {
    old.catalog.write(|tx| tx.set_moving(id, Moving::Leaving))?;
    while let spooled @ 1.. = old.catalog.spooled_anywhere(id)? {
        progress("URLs in the old spool, which its server has to absorb", spooled);
        thread::sleep(Duration::from_millis(100));
    }
    old.catalog.write(|tx| tx.set_moving(id, Moving::Frozen))
}
