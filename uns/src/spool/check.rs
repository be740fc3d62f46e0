//! The spool's part of `lcc check`.

use std::path::Path;

use lcc_catalog::SpoolsHandle;
use lcc_store::Result;

use super::format::{Fault, SetFile};
use super::{Name, delete, list};

/// A spooled set that cannot be read.
pub struct DamagedSet {
    pub file: String,
    pub fault: &'static str,
}

/// Reads every spooled set, and names those that are damaged.
pub fn check_spool(folder: &Path) -> Result<Vec<DamagedSet>> {
    let mut damage = Vec::new();
    for name in list(folder)?.0 {
        let path = folder.join(name.to_string());
        match SetFile::open(&path).and_then(|set| set.verify()) {
            Ok(()) => {}
            // A running server has finished with it.
            Err(_) if !path.exists() => {}
            Err(Fault::Damaged(fault)) => damage.push(DamagedSet { file: name.to_string(), fault }),
            Err(Fault::Store(error)) => return Err(error),
        }
    }
    Ok(damage)
}

/// Deletes a damaged set's file, and asks its provider for a full set.
pub fn drop_damaged_set(spools: &SpoolsHandle, folder: &Path, file: &str) -> Result<()> {
    if let Some(name) = Name::parse(file) {
        spools.note_lost_set(name.provider)?;
        delete(folder, &name)?;
    }
    Ok(())
}
