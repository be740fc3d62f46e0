//! Reaching the *shards* of a cache. A front's shards are its sub-caches; any other cache is its
//! own one shard.

use std::os::unix::fs::MetadataExt;

use lcc_catalog::{Catalog, IfOlder, OpenAs, SubCache};
use lcc_model::ProviderId;

use crate::store::OpenSubCaches;
use crate::{Error, Result, Store, StoreLocation};

/// One kind of handle, on every shard.
#[derive(Clone)]
pub struct Sharded<H> {
    store: Store,
    pick: fn(&Catalog) -> H,
}

impl<H> Sharded<H> {
    /// The handle on the shard that would have this provider.
    pub fn home_of(&self, provider: ProviderId) -> Result<H> {
        let store = &self.store;
        if !store.is_front() {
            return Ok((self.pick)(&store.catalog));
        }
        let map = store.catalog.shard_map();
        let home = map.home(provider)?.cache;
        let sub = map.sub_caches()?.into_iter().find(|sub| sub.number == home);
        let sub = sub.ok_or(lcc_catalog::Error::NoProvider(provider))?;
        Ok((self.pick)(&store.sub_store(&sub)?.catalog))
    }

    /// Does `work` with each shard's handle, in order, until one fails.
    pub fn each<T>(&self, mut work: impl FnMut(H) -> Result<T>) -> Result<Vec<T>> {
        self.store.each_shard(|shard| work((self.pick)(&shard.catalog)))
    }
}

impl Store {
    /// Makes it a front, which answers for its sub-caches from now on.
    pub fn into_front(mut self) -> Self {
        self.sub_caches = Some(OpenSubCaches::default());
        self
    }

    pub fn is_front(&self) -> bool {
        self.sub_caches.is_some()
    }

    pub fn sharded<H>(&self, pick: fn(&Catalog) -> H) -> Sharded<H> {
        Sharded { store: self.clone(), pick }
    }

    /// Opens every sub-cache, and upgrades those of an older format. Returns why some are down.
    pub fn upgrade_sub_caches(&self) -> Result<Vec<Error>> {
        let subs = self.catalog.shard_map().sub_caches()?;
        Ok(subs.iter().filter_map(|sub| self.open_sub(sub, IfOlder::Upgrade).err()).collect())
    }

    /// A sub-cache's store. A front opens each only once, unless it has been restored or migrated.
    pub fn sub_store(&self, sub: &SubCache) -> Result<Self> {
        // A running front is answering a request, which cannot wait for an upgrade.
        self.open_sub(sub, if self.is_front() { IfOlder::Refuse } else { IfOlder::Upgrade })
    }

    fn open_sub(&self, sub: &SubCache, if_older: IfOlder) -> Result<Self> {
        let location = StoreLocation::from(sub);
        let file = location.sqlite_file().metadata().ok().filter(|_| sub.catalog.is_none());
        let file = file.map(|file| (file.dev(), file.ino()));
        let open = self.sub_caches.as_ref();
        if let Some((store, its_file)) = open.and_then(|open| open.lock().get(&sub.number).cloned())
            && its_file == file
            && store.catalog.is_shared() == sub.catalog.is_some()
        {
            return Ok(store);
        }
        // Opening would make a new and empty cache.
        if !location.may_hold_cache() {
            let folder = sub.folder.display();
            return Err(down(sub, Error::front(format!("there is no cache in {folder}"))));
        }
        let store = Self::open_with(&location, OpenAs::Command, if_older)
            .map_err(|cause| down(sub, cause))?;
        // Until its first server has started, a cache has not said where its content will be.
        if let Some(open) = open
            && (!store.catalog.is_shared()
                || store.catalog.maintenance().identity()?.content.is_some())
        {
            open.lock().insert(sub.number, (store.clone(), file));
        }
        Ok(store)
    }

    /// Does `work` on each shard in order. One that fails makes the whole fail, so there is no gap.
    pub(crate) fn each_shard<T>(&self, mut work: impl FnMut(&Self) -> Result<T>) -> Result<Vec<T>> {
        if !self.is_front() {
            return Ok(vec![work(self)?]);
        }
        let subs = self.catalog.shard_map().sub_caches()?;
        subs.iter()
            .map(|sub| work(&self.sub_store(sub)?).map_err(|cause| down(sub, cause)))
            .collect()
    }

    /// The first answer that any shard has. A shard that is down matters only if none has one.
    pub(crate) fn in_any_shard<T>(
        &self,
        work: impl Fn(&Self) -> Result<Option<T>>,
    ) -> Result<Option<T>> {
        if !self.is_front() {
            return work(self);
        }
        let mut otherwise = Ok(None);
        for sub in self.catalog.shard_map().sub_caches()? {
            let store = self.sub_store(&sub);
            match store.and_then(|store| work(&store).map_err(|cause| down(&sub, cause))) {
                Ok(None) => {}
                Ok(found) => return Ok(found),
                Err(error) => otherwise = Err(error),
            }
        }
        otherwise
    }
}

/// Names the sub-cache in its error. Damaged content is no outage, and stays as it is.
fn down(sub: &SubCache, cause: Error) -> Error {
    if cause.is_damaged_content() {
        return cause;
    }
    Error::SubCache { name: sub.name.clone(), cause: Box::new(cause) }
}
