//! What a server is started with.

use std::net::SocketAddr;

use super::{Access, Role};
use crate::{data::Data, settings::Settings};

/// The flags and settings of `lcc serve`.
pub struct Options {
    pub data: Data,
    pub roles: Vec<Role>,
    /// Where to serve HTTP. The roles `uns` and `api` need it; any other process serves only its
    /// monitoring there.
    pub http: Option<SocketAddr>,
    /// Where robots in other processes connect.
    pub botm: Option<SocketAddr>,
    pub access: Access,
    /// An admin token for as long as this process runs.
    pub admin_token: Option<lcc_model::Secret>,
    pub settings: Settings,
}

impl Options {
    /// True if one of the roles reads or writes bodies.
    pub(super) fn needs_content(&self) -> bool {
        self.roles.contains(&Role::Qm) || self.roles.contains(&Role::Api)
    }
}
