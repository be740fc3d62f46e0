//! Registers providers by having them prove control of a site, and serves their pages.
//!
//! Step one hands out a ticket: an id, a password and a secret. Step two finds the secret on the
//! site, which activates the password for the folder in which the secret lies.
//!
//! - `registrar` carries out both steps, and `ticket` is what the first one returns.
//! - `claim` decides what a registration may ask for, and what it is granted.
//! - `proof` looks for a secret on a site. IndexNow's key files are checked by it too.
//! - `json` and `pages` are the routes, and `mail` writes to the site's owner.
//! - `config` has the settings, and `handles` what this crate may touch of the store.
//! - `sending` takes the URLs and sitemaps of the provider's page, and `typed_url` reads its URLs.

mod claim;
mod config;
mod handles;
mod json;
mod mail;
mod pages;
mod proof;
mod registrar;
mod sending;
mod ticket;
mod typed_url;

pub use config::Config;
pub use handles::Handles;
pub use proof::{Quoting, prove};
pub use registrar::Registrar;
pub use sending::SetSender;

/// The JSON routes and the web pages.
pub fn routes() -> lcc_net::Routes<Registrar> {
    json::routes().merge(pages::routes())
}
