//! What the cache has been told about each document.
//!
//! Records are spread over buckets by a hash of their key, and a bucket is stored as one value.
//! Loading is then a few thousand reads and a change rewrites little, whatever the site's shape.

use std::{collections::BTreeSet, num::NonZeroU64};

use lcc_model::Md5;

use crate::listing::{Key, Stamp, Version};

const BUCKETS: u16 = 4096;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Standing {
    /// The cache accepted this version.
    Sent,
    /// The cache may hold another version or none: a send was cut short, or the URL failed.
    Due,
    /// Sent again after a failure, although the source no longer lists it.
    Resent,
    /// The source said that it is gone, and the cache has yet to accept that.
    Removing,
    /// The cache does not accept its type. The record saves hashing the file again.
    LeftOut,
}

impl Standing {
    /// In the order of their stored numbers.
    const ALL: [Self; 5] = [Self::Sent, Self::Due, Self::Resent, Self::Removing, Self::LeftOut];
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Record {
    pub key: Key,
    pub version: Version,
    pub len: u64,
    pub standing: Standing,
}

pub struct Ledger {
    /// Each in the order of its keys.
    buckets: Vec<Vec<Record>>,
    unsaved: BTreeSet<u16>,
}

impl Default for Ledger {
    fn default() -> Self {
        Self { buckets: vec![Vec::new(); BUCKETS.into()], unsaved: BTreeSet::new() }
    }
}

impl Ledger {
    pub fn get(&self, key: &Key) -> Option<&Record> {
        let (bucket, place) = self.find(key);
        Some(&self.buckets[usize::from(bucket)][place.ok()?])
    }

    pub fn records(&self) -> impl Iterator<Item = &Record> {
        self.buckets.iter().flatten()
    }

    pub fn put(&mut self, record: Record) {
        let (bucket, place) = self.find(&record.key);
        let records = &mut self.buckets[usize::from(bucket)];
        match place {
            Ok(at) if records[at] == record => return,
            Ok(at) => records[at] = record,
            Err(at) => records.insert(at, record),
        }
        self.unsaved.insert(bucket);
    }

    /// Sets a document's standing, and keeps what else is known of it.
    pub fn mark(&mut self, key: &Key, standing: Standing) {
        let (version, len) = self.get(key).map(|old| (old.version, old.len)).unwrap_or_default();
        self.put(Record { key: key.clone(), version, len, standing });
    }

    pub fn mark_all_due(&mut self) {
        for (bucket, records) in (0..).zip(&mut self.buckets) {
            for record in records.iter_mut().filter(|record| record.standing == Standing::Sent) {
                record.standing = Standing::Due;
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
            self.buckets[usize::from(bucket)].iter().for_each(|record| record.encode(&mut bytes));
            store(bucket, bytes)?;
        }
        self.unsaved.clear();
        Ok(())
    }

    /// Takes back a bucket from [`Self::save`]. `None` if it is damaged.
    pub fn load(&mut self, bucket: u16, mut bytes: &[u8]) -> Option<()> {
        let records = self.buckets.get_mut(usize::from(bucket))?;
        while !bytes.is_empty() {
            records.push(Record::decode(&mut bytes)?);
        }
        records.shrink_to_fit();
        Some(())
    }

    fn find(&self, key: &Key) -> (u16, Result<usize, usize>) {
        let bucket = crc32fast::hash(key.as_str().as_bytes()) as u16 % BUCKETS;
        (bucket, self.buckets[usize::from(bucket)].binary_search_by(|record| record.key.cmp(key)))
    }
}

impl Record {
    fn encode(&self, out: &mut Vec<u8>) {
        let Version { md5, stamp } = self.version;
        out.extend([self.standing as u8, md5.is_some().into()]);
        out.extend(md5.map_or([0; 16], |md5| md5.0));
        out.extend(stamp.map_or(0, |stamp| stamp.0.get()).to_le_bytes());
        out.extend(self.len.to_le_bytes());
        out.extend((self.key.as_str().len() as u32).to_le_bytes());
        out.extend(self.key.as_str().as_bytes());
    }

    fn decode(bytes: &mut &[u8]) -> Option<Self> {
        fn take<const N: usize>(bytes: &mut &[u8]) -> Option<[u8; N]> {
            bytes.split_off(..N)?.try_into().ok()
        }
        let [standing, has_md5] = take(bytes)?;
        let md5 = Some(Md5(take(bytes)?)).filter(|_| has_md5 == 1);
        let stamp = NonZeroU64::new(u64::from_le_bytes(take(bytes)?)).map(Stamp);
        let len = u64::from_le_bytes(take(bytes)?);
        let key_length = u32::from_le_bytes(take(bytes)?) as usize;
        let key = Key::new(str::from_utf8(bytes.split_off(..key_length)?).ok()?, None);
        let standing = *Standing::ALL.get(usize::from(standing))?;
        Some(Self { key, version: Version { md5, stamp }, len, standing })
    }
}
