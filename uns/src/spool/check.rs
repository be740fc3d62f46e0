//! The spool's part of `lcc check`.

use lcc_model::FullSetReason;
use lcc_store::{Damage, Result, Store};

use super::format::{Fault, SetFile};
use super::{Name, delete, list};

/// Reads every spooled set, and names those that are damaged.
pub fn check_spool(store: &Store) -> Result<Vec<Damage>> {
    let (folder, mut damage) = (store.spool_folder(), Vec::new());
    for name in list(&folder)?.0 {
        let path = folder.join(name.to_string());
        match SetFile::open(&path).and_then(|set| set.verify()) {
            Ok(()) => {}
            // A running server has finished with it.
            Err(_) if !path.exists() => {}
            Err(Fault::Damaged(fault)) => {
                damage.push(Damage::Spool { file: name.to_string(), fault: fault.into() })
            }
            Err(Fault::Store(error)) => return Err(error),
        }
    }
    Ok(damage)
}

/// Drops each damaged set, and asks its provider for a full one.
pub fn repair_spool(store: &Store, damage: &[Damage]) -> Result<()> {
    for damage in damage {
        if let Damage::Spool { file, .. } = damage
            && let Some(name) = Name::parse(file)
        {
            store.catalog.write(|tx| tx.want_full_set(name.provider, FullSetReason::CacheCrash))?;
            delete(&store.spool_folder(), &name)?;
        }
    }
    Ok(())
}
