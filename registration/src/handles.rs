//! What registration may touch of the store.

use lcc_auth::LoginStore;
use lcc_catalog::ProvidersHandle;
use lcc_store::StoreReader;

/// The handles that a [`crate::Registrar`] is made with.
#[derive(Clone)]
pub struct Handles {
    pub providers: ProvidersHandle,
    pub reader: StoreReader,
    pub logins: LoginStore,
}

impl lcc_io::Blocking for Handles {}
