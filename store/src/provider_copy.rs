//! Copying a provider to another store: its rows through the catalog, and its bodies here.

use lcc_catalog::Provider;
use lcc_model::Sha256;
use lcc_packs::Packer;

use crate::{Result, Store};

impl Store {
    /// Copies a frozen provider into `to`. `progress` is told how many documents are done.
    pub fn copy_provider(
        &self,
        provider: &Provider,
        to: &Self,
        progress: &mut dyn FnMut(u64),
    ) -> Result<()> {
        let packs = to.bodies.packs();
        let mut packer = Packer::new(packs.clone());
        let mut stage = |digests: &[Sha256]| {
            let mut copies = Vec::new();
            for sha256 in digests {
                if let Some(body) = self.bodies.open(sha256, None)? {
                    // The other catalog lacks this one's dictionaries.
                    copies.push(packs.repack_plain(body)?);
                }
            }
            Ok(packer.stage(&copies)?.keeping(copies))
        };
        self.catalog.transfer().copy_provider(
            provider,
            &to.catalog.transfer(),
            &mut stage,
            progress,
        )
    }
}
