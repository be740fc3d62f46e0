//! Telling a shared catalog what is in this spool, so that every process counts it.

use lcc_store::{Catalog, NodeId, Result};

use super::Spool;

impl Spool {
    /// Reports each backlog that has changed. Those that fail are reported by a later call.
    pub fn report(&self, catalog: &Catalog, node: NodeId) -> Result<()> {
        let _in_order = self.0.reporting.lock();
        let next = || self.0.state.lock().unreported.pop_first();
        while let Some(provider) = next() {
            if catalog.is_shared()
                && let Err(error) =
                    catalog.report_spooled(node, provider, self.backlog(provider).urls)
            {
                self.0.state.lock().unreported.insert(provider);
                return Err(error);
            }
        }
        Ok(())
    }
}
