//! Proving control of a site, and checking providers' passwords.
//!
//! Step one hands out an id, a password and a secret. Step two finds the secret on the site, which
//! activates the password for the folder in which the secret lies.

mod gate;
mod json;
mod pages;
mod proof;
mod registrar;

pub use gate::Gate;
pub use registrar::{Config, Registrar};

/// The JSON routes and the web pages.
pub fn routes(registrar: Registrar) -> axum::Router {
    json::routes().merge(pages::routes()).with_state(registrar)
}
