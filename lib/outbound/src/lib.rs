//! What the outgoing connections of the bot and of every client share.
//!
//! - `trust` and `verifier`: which certificates are accepted.
//! - `handshake`: why a TLS handshake failed, in plain words.
//! - `proxy`: the proxy that a client's environment names.

mod handshake;
mod proxy;
mod trust;
mod verifier;

pub use handshake::explain;
pub use proxy::{EnvironmentProxy, proxy_for};
pub use trust::{TrustError, tls_config, tls_config_without_roots};
pub use verifier::{Verifier, has_only_common_name};
