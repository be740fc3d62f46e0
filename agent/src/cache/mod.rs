//! Talking to the cache: the provider protocol over TCP, TLS or HTTP, and registration.

mod account;
mod client;
mod http;
mod incoming;
mod registrar;
mod server;
mod socket;
mod timeouts;

pub use self::account::Account;
pub use self::client::{Client, Session};
pub use self::registrar::{Registrar, Registration};
pub use self::server::Server;
