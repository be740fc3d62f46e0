//! Proving control of a site, checking providers' passwords, and the provider's page.
//!
//! Step one hands out an id, a password and a secret. Step two finds the secret on the site, which
//! activates the password for the folder in which the secret lies.

mod claim;
mod config;
mod json;
mod mail;
mod pages;
mod proof;
mod registrar;
mod ticket;
mod time;

pub use config::Config;
pub use proof::{Quoting, prove};
pub use registrar::Registrar;

/// The JSON routes and the web pages.
pub fn routes() -> lcc_net::Routes<Registrar> {
    json::routes().merge(pages::routes())
}
