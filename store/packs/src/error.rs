//! Why a pack cannot be read or written.

use lcc_model::Sha256;

pub type Result<T, E = Error> = std::result::Result<T, E>;

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error(transparent)]
    File(#[from] lcc_io::FileError),
    #[error(transparent)]
    NewerFormat(#[from] lcc_io::NewerFormat),
    /// The record of this body fails a check. Trying again will not help; a repair may.
    #[error("content {sha256} in {pack} is damaged: {fault}")]
    Damaged { sha256: Sha256, pack: String, fault: String },
    /// The bucket answers, but lacks this pack. Compaction may have moved its records.
    #[error("the pack {0} is not in the bucket")]
    PackGone(String),
    /// An outage: the bucket cannot be reached, or refuses the keys.
    #[error("cannot use the bucket {url}: {cause}")]
    Bucket { url: String, cause: String },
    #[error("--content is wrong: it must have the form s3://BUCKET/PREFIX")]
    BadAddress,
}
