//! What a server is started with.

use std::net::SocketAddr;

use super::{Access, Role};
use crate::{data::Data, settings::Settings};

pub struct Options {
    pub data: Data,
    pub roles: Vec<Role>,
    /// Needed by the roles `uns` and `api`. Any other process then serves only its status.
    pub http: Option<SocketAddr>,
    /// Where robots in other processes connect.
    pub botm: Option<SocketAddr>,
    pub access: Access,
    pub settings: Settings,
}

impl Options {
    pub(super) fn needs_content(&self) -> bool {
        self.roles.contains(&Role::Qm) || self.roles.contains(&Role::Api)
    }
}
