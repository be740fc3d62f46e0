//! Parsers for the flags whose value is an address.

use std::net::{SocketAddr, ToSocketAddrs};

use lcc_model::{Invalid, Prefix};

/// Reads an address to listen on, such as `127.0.0.1:8470` or `localhost:0`.
pub fn listen_address(text: &str) -> Result<SocketAddr, String> {
    let found =
        text.to_socket_addrs().ok().and_then(|addresses| addresses.min_by_key(SocketAddr::is_ipv6));
    found.ok_or_else(|| "expected HOST:PORT, such as 127.0.0.1:8470".into())
}

/// Reads the URL under which a server is reached. The result has no final `/`.
pub fn base_url(text: &str) -> Result<String, Invalid> {
    text.parse().map(|url: Prefix| url.as_str().trim_end_matches('/').to_owned())
}
