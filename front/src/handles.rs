//! What a running front may touch of its store.

use lcc_catalog::ShardMapHandle;
use lcc_store::StoreReader;

/// The handles with which a front finds each provider's sub-cache.
#[derive(Clone)]
pub struct Handles {
    pub reader: StoreReader,
    pub map: ShardMapHandle,
}
