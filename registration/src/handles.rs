//! What registration may touch of the store.

use lcc_catalog::{ProvidersHandle, QueueStatusHandle};

/// The handles that a [`crate::Registrar`] is made with.
#[derive(Clone)]
pub struct Handles {
    pub providers: ProvidersHandle,
    pub queue_status: QueueStatusHandle,
    /// The key with which logins are signed.
    pub session_key: Vec<u8>,
}

impl lcc_io::Blocking for Handles {}
