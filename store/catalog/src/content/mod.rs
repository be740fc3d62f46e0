//! The index of the content. A *blob* is one body, stored once however many documents hold it. The
//! catalog knows where its record lies in the packs, and whether anything still holds it.

pub(crate) mod blob;
pub(crate) mod blob_plan;
pub(crate) mod blob_writes;
mod compaction;
mod dictionaries;
pub(crate) mod digest_index;
pub(crate) mod holds;
mod read;
pub(crate) mod recent_digests;

use crate::database::handles;

pub use blob::Blob;
pub use compaction::{BlobCopy, PackUsage, Retirement};
pub use dictionaries::DictionaryTrial;
pub use holds::ContentHold;

handles! {
    /// Finds the records of bodies, and keeps them from compaction while they are read.
    pub struct ContentHandle;

    /// Frees blobs, moves their records between packs, and keeps the dictionaries.
    pub struct CompactionHandle;
}
