//! Compressed bodies in *packs*: files of many bodies, in a folder or an S3 bucket.
//!
//! Each body is one *record* of a pack. This crate writes and reads records, and the catalog knows
//! where each one is. Every call blocks.
//!
//! - [`Packs`] is the folder or the bucket, and [`Pack`] one open pack.
//! - [`PackedBody`] is a body that has been compressed, and [`Packer`] appends those to a pack.
//! - [`Body`] reads a record back, checking each block. `record` has the format.
//! - [`next_record`] finds the records of a damaged pack.
//!
//! In a folder, whoever holds a pack's file lock may append to it or delete it. A writer holds the
//! lock until the catalog has recorded what it appended, so compaction may run in any process.
//! In a bucket a pack never changes, and the catalog notes each one that is deleted, so that a
//! writer that was slow cannot record it afterwards.

mod body;
mod bucket;
mod error;
#[cfg(fuzzing)]
pub mod fuzzing;
mod location;
mod pack;
mod packed_body;
mod packer;
mod packs;
mod record;
mod s3_client;
mod scan;

pub use body::{Body, DictionaryId};
pub use bucket::Bucket;
pub use error::{Error, Result};
pub use location::{PackId, RecordLocation};
pub use pack::{PACK_HEADER, Pack, PackLock};
pub use packed_body::PackedBody;
pub use packer::{FULL_PACK, Packer, StagedRecords};
pub use packs::{ListedPack, Packs};
pub use record::BLOCK;
pub use scan::next_record;
