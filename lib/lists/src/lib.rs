//! Reads the lists in which a site names its pages. Nothing here fetches, or reads the clock.
//!
//! [`List::read`] turns bytes into text. The `read` function of a format then hands over one entry
//! at a time. Lists are often broken, so a reader gives all that it can: an entry that cannot be
//! used comes as an [`EntryError`], and damage to the list as a whole as an [`Error`] at the end.
//!
//! - [`sitemap`]: sitemaps, sitemap indexes, and RSS and Atom feeds.
//! - [`url_list`]: plain text with one URL on each line.
//! - [`llms_txt`]: the links of an `llms.txt`.
//! - [`manifest`]: the files that a deploy added, changed and removed.
//! - [`drp`]: the index of the HTTP Distribution and Replication Protocol.
//!
//! [`Patterns`] choose among the entries.

pub mod drp;
mod error;
mod link;
mod list;
pub mod llms_txt;
pub mod manifest;
mod markup;
mod page;
mod patterns;
pub mod sitemap;
#[cfg(test)]
mod tests;
pub mod url_list;

pub use error::{BadEntry, Damage, EntryError, Error};
pub use link::checked_url;
pub use list::{Coverage, List};
pub use page::{Modified, Page};
pub use patterns::Patterns;
