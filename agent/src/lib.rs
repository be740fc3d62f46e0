//! The provider's notifier: finds what changed on a site, and tells the cache.
//!
//! A run reads its [`Source`] into a *listing* of the site's documents. It compares that with the
//! *ledger* of what the cache has been told, sends the difference, and records it once it is
//! accepted.
//!
//! - `settings`, `job`, `rules` and `hooks`: what the user asked for.
//! - `source` and `listing`: what the site holds.
//! - `ledger` and `state`: what the cache has been told, in memory and on disk.
//! - `plan`: what to send. `scope` and `guard`: what to refuse, since it looks like a mistake.
//! - `cache`: the connection to the cache, and registration.
//! - `notifier`: one run. `watch` and `folder_watcher`: a run after each change.
//! - `report` and `error`: what the caller is told.
//!
//! Disk work is done with `block_in_place`, so the runtime must be multi-threaded.

mod cache;
mod error;
mod folder_watcher;
mod guard;
mod hooks;
mod job;
mod ledger;
mod listing;
mod notifier;
mod plan;
mod report;
mod rules;
mod scope;
mod settings;
mod source;
mod state;
mod watch;

pub use cache::{Account, Registrar, Registration, Server};
pub use error::Error;
pub use hooks::Hooks;
pub use job::{Job, Wait};
pub use notifier::Notifier;
pub use report::{Event, Observer, Op, PlannedNotice, Summary};
pub use rules::RuleSettings;
pub use settings::Settings;
pub use source::{Location, Source};
pub use watch::Watch;
