//! What the cache has been told about each document.
//!
//! Records are spread over buckets by a hash of their key, and a bucket is stored as one value.
//! Loading is then a few thousand reads and a change rewrites little, whatever the site's shape.

use std::{collections::BTreeSet, num::NonZeroU64};

use lcc_model::Md5;

use crate::listing::{ContentId, Key, Stamp};

const BUCKETS: u16 = 4096;

/// How far the cache has been told about one document.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum SendState {
    /// The cache accepted this version.
    Sent,
    /// The document must be sent. The cache may hold another version or none, because a send was
    /// cut short or the URL failed.
    Due,
    /// The document was sent again after a failure, although the source no longer lists it.
    Resent,
    /// The source said that the document is gone, and the cache has yet to accept that.
    Removing,
    /// The cache does not accept the document's type. The record saves hashing the file again.
    LeftOut,
}

impl SendState {
    /// Every state, in the order of the numbers under which they are stored.
    const ALL: [Self; 5] = [Self::Sent, Self::Due, Self::Resent, Self::Removing, Self::LeftOut];
}

/// What the ledger knows about one document.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Record {
    pub key: Key,
    pub content: ContentId,
    /// The size in bytes, or 0 if the source gave none.
    pub len: u64,
    pub state: SendState,
    /// How often it has been sent again since the source last listed it, up to 15.
    pub resends: u8,
}

/// A record for each document, all in memory. [`State`](crate::state::State) stores it.
pub struct Ledger {
    /// The records of each bucket, in the order of their keys.
    buckets: Vec<Vec<Record>>,
    /// The buckets that have changed since the last save.
    unsaved: BTreeSet<u16>,
}

impl Default for Ledger {
    fn default() -> Self {
        Self { buckets: vec![Vec::new(); BUCKETS.into()], unsaved: BTreeSet::new() }
    }
}

impl Ledger {
    pub fn get(&self, key: &Key) -> Option<&Record> {
        let (bucket, index) = self.find(key);
        Some(&self.buckets[usize::from(bucket)][index.ok()?])
    }

    pub fn records(&self) -> impl Iterator<Item = &Record> {
        self.buckets.iter().flatten()
    }

    /// Adds a record, or replaces the one with the same key.
    pub fn put(&mut self, record: Record) {
        let (bucket, index) = self.find(&record.key);
        let records = &mut self.buckets[usize::from(bucket)];
        match index {
            Ok(at) if records[at] == record => return,
            Ok(at) => records[at] = record,
            Err(at) => records.insert(at, record),
        }
        self.unsaved.insert(bucket);
    }

    /// Sets a document's state, and keeps what else is known of it.
    pub fn mark(&mut self, key: &Key, state: SendState) {
        let known = self.get(key).map(|old| (old.content, old.len, old.resends));
        let (content, len, resends) = known.unwrap_or_default();
        let resends = (resends + u8::from(state == SendState::Resent)).min(15);
        self.put(Record { key: key.clone(), content, len, state, resends });
    }

    /// Has every accepted document sent again.
    pub fn mark_all_due(&mut self) {
        for (bucket, records) in (0..).zip(&mut self.buckets) {
            for record in records.iter_mut().filter(|record| record.state == SendState::Sent) {
                record.state = SendState::Due;
                self.unsaved.insert(bucket);
            }
        }
    }

    pub fn forget(&mut self, key: &Key) {
        if let (bucket, Ok(at)) = self.find(key) {
            self.buckets[usize::from(bucket)].remove(at);
            self.unsaved.insert(bucket);
        }
    }

    /// Hands each changed bucket to `store`.
    pub fn save<E>(
        &mut self,
        mut store: impl FnMut(u16, Vec<u8>) -> Result<(), E>,
    ) -> Result<(), E> {
        for &bucket in &self.unsaved {
            let mut bytes = Vec::new();
            for record in &self.buckets[usize::from(bucket)] {
                record.encode(&mut bytes);
            }
            store(bucket, bytes)?;
        }
        self.unsaved.clear();
        Ok(())
    }

    /// Restores a bucket from the bytes that [`Self::save`] gave. `None` if they are damaged.
    pub fn load(&mut self, bucket: u16, mut bytes: &[u8]) -> Option<()> {
        let records = self.buckets.get_mut(usize::from(bucket))?;
        while !bytes.is_empty() {
            records.push(Record::decode(&mut bytes)?);
        }
        records.shrink_to_fit();
        Some(())
    }

    /// The bucket of `key`, and the index at which its record is or would be.
    fn find(&self, key: &Key) -> (u16, Result<usize, usize>) {
        let bucket = crc32fast::hash(key.as_str().as_bytes()) as u16 % BUCKETS;
        (bucket, self.buckets[usize::from(bucket)].binary_search_by(|record| record.key.cmp(key)))
    }
}

impl Record {
    /// Appends the record in its stored form.
    fn encode(&self, out: &mut Vec<u8>) {
        let ContentId { md5, stamp } = self.content;
        out.extend([self.resends << 4 | self.state as u8, md5.is_some().into()]);
        out.extend(md5.map_or([0; 16], |md5| md5.0));
        out.extend(stamp.map_or(0, |stamp| stamp.0.get()).to_le_bytes());
        out.extend(self.len.to_le_bytes());
        out.extend((self.key.as_str().len() as u32).to_le_bytes());
        out.extend(self.key.as_str().as_bytes());
    }

    /// Takes one record from the start of `bytes`.
    fn decode(bytes: &mut &[u8]) -> Option<Self> {
        fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
            bytes.split_off(..N)?.try_into().ok()
        }
        let [state, has_md5] = take(bytes)?;
        let md5 = Some(Md5(take(bytes)?)).filter(|_| has_md5 == 1);
        let stamp = NonZeroU64::new(u64::from_le_bytes(take(bytes)?)).map(Stamp);
        let len = u64::from_le_bytes(take(bytes)?);
        let key_length = u32::from_le_bytes(take(bytes)?) as usize;
        let key = Key::new(str::from_utf8(bytes.split_off(..key_length)?).ok()?, None);
        let (resends, state) = (state >> 4, *SendState::ALL.get(usize::from(state & 15))?);
        Some(Self { key, content: ContentId { md5, stamp }, len, state, resends })
    }
}
