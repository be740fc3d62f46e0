//! A body on its way to the store, and the bound on the memory that such bodies take.

use std::sync::Arc;

use lcc_model::Digests;
use lcc_store::{Packed, Store};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};

/// Bodies that wait for their commit. When that is slow, fetching waits too.
const WAITING_BYTES: usize = 32 << 20;
/// What a pack of its own counts as, which bounds the files that are open.
const FILE_WEIGHT: usize = 256 << 10;

pub struct Parcel {
    contents: Contents,
    _space: Space,
}

pub(crate) enum Contents {
    Plain(Digests, Vec<u8>),
    Packed(Packed),
}

/// Clones share it.
#[derive(Clone)]
pub(crate) struct Room(Arc<Semaphore>);

/// A share of the [`Room`], until it is dropped.
pub(crate) struct Space {
    _permit: Option<OwnedSemaphorePermit>,
}

impl Room {
    pub fn new() -> Self {
        Self(Arc::new(Semaphore::new(WAITING_BYTES)))
    }

    pub async fn reserve(&self, bytes: usize) -> Space {
        Space { _permit: self.0.clone().acquire_many_owned(bytes as u32).await.ok() }
    }
}

impl Space {
    pub fn fill(self, contents: Contents) -> Parcel {
        Parcel { contents, _space: self }
    }
}

impl Contents {
    pub fn weight(&self) -> usize {
        match self {
            Self::Plain(_, bytes) => bytes.len(),
            Self::Packed(packed) if packed.weight() == 0 => FILE_WEIGHT,
            Self::Packed(packed) => packed.weight(),
        }
    }
}

impl Parcel {
    /// Roughly the memory that it takes.
    pub fn weight(&self) -> usize {
        self.contents.weight()
    }

    /// Compresses it, if that has not been done.
    pub fn packed(&mut self, store: &Store) -> lcc_store::Result<&Packed> {
        match self.contents {
            Contents::Packed(ref packed) => Ok(packed),
            Contents::Plain(digests, ref bytes) => {
                self.contents = Contents::Packed(store.pack(digests, &bytes[..])?);
                self.packed(store)
            }
        }
    }
}
