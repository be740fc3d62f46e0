//! Telling the catalog what is in this spool, so that other processes and a front count it.

use lcc_catalog::{NodeId, Result, SpoolsHandle};

use super::Spool;

impl Spool {
    /// Reports each backlog that has changed. Those that fail are reported by a later call.
    pub fn report(&self, spools: &SpoolsHandle, node: NodeId) -> Result<()> {
        let _in_order = self.0.reporting.lock();
        let is_wanted = spools.are_reports_wanted()?;
        let next = || self.0.state.lock().unreported.pop_first();
        while let Some(provider) = next() {
            if is_wanted
                && let Err(error) = spools.report(node, provider, self.backlog(provider).urls)
            {
                self.0.state.lock().unreported.insert(provider);
                return Err(error);
            }
        }
        Ok(())
    }
}
