//! What registration may touch of the store.

use lcc_catalog::{DocumentsHandle, ProvidersHandle, QueueStatusHandle};

/// The handles that a [`crate::Registrar`] is made with.
#[derive(Clone)]
pub struct Handles {
    pub providers: ProvidersHandle,
    pub queue_status: QueueStatusHandle,
    pub documents: DocumentsHandle,
    /// The key with which logins are signed.
    pub session_key: Vec<u8>,
}

impl lcc_io::Blocking for Handles {}
