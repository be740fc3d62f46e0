//! `lcc status`: prints how much a cache holds, and how busy its queue and its robots are.

use anyhow::Result;
use clap::Args;
use indicatif::HumanCount;
use lcc_capi::internal::Method;
use lcc_console::admin::ProviderPage;
use lcc_model::{Machine, text::printable, units::size};

use crate::cache_access::{CacheAccess, explain};
use crate::{exit::Exit, terminal::Terminal};

#[derive(Args)]
pub struct Status {
    #[command(flatten)]
    cache: CacheAccess,
}

impl Status {
    pub async fn run(self, terminal: &Terminal) -> Result<Exit> {
        let client = self.cache.client()?;
        let status = client.status().await.map_err(explain)?;
        // Only an admin token is told the providers' states, and only by a cache that has any.
        let page =
            client.administer::<ProviderPage>(Method::GET, "providers", &[("limit", 1)]).await;
        let states = page.map(|page| page.states).unwrap_or_default();
        let counts = Vec::from_iter(
            states.iter().map(|(state, count)| format!("{} {state}", HumanCount(*count))),
        );
        let counts =
            if counts.is_empty() { String::new() } else { format!(": {}", counts.join(", ")) };
        let text = format!(
            "providers  {}{counts}\n\
             documents  {}\n\
             content    {}, stored in {}\n\
             queue      {} waiting, {} fetching, {} spooled\n\
             markdown   {} waiting",
            HumanCount(status.providers),
            HumanCount(status.documents),
            size(status.bytes),
            size(status.stored_bytes),
            HumanCount(status.queue.waiting),
            HumanCount(status.queue.fetching),
            HumanCount(status.queue.spooled),
            HumanCount(status.extracting),
        );
        let machines = Machine::walk(&status.robots).into_iter().enumerate();
        let robots = machines.map(|(index, (depth, Machine { id, slots, busy, .. }))| {
            let label = if index == 0 { "robots" } else { "" };
            format!("\n{label:11}{}{}: {busy} of {slots} busy", "  ".repeat(depth), printable(id))
        });
        terminal.result(&status, text + &robots.collect::<String>())?;
        Ok(Exit::Done)
    }
}
