//! Reading a cache that may be a front. A front's parts are its sub-caches; any other cache is its
//! own one part.

use std::os::unix::fs::MetadataExt;
use std::{collections::HashMap, fmt, str::FromStr, sync::Arc};

use lcc_model::{Change, Invalid, ProviderId};
use parking_lot::Mutex;

use crate::{Cursor, Error, Expired, Opener, Result, Selection, Store, SubCache};

/// The sub-caches that a front has opened, by number. Each has the device and inode of its SQLite
/// file, since a restore puts another file in that place.
pub(crate) type Opened = Arc<Mutex<HashMap<i64, (Store, Option<(u64, u64)>)>>>;

/// A cursor for each part, in order. A part that was added later is read from its start.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Cursors(pub Vec<Cursor>);

pub struct Changes {
    pub changes: Vec<Change>,
    pub cursors: Cursors,
    pub more: bool,
}

impl Cursors {
    /// It reaches the head that [`crate::Catalog::watch_feed`] gives when nothing is left to read.
    pub fn position(&self) -> u64 {
        self.0.iter().map(Cursor::position).sum()
    }

    /// In each part, the one that is further on.
    pub fn furthest(&self, other: &Self) -> Self {
        let further = |part| {
            let both = self.0.get(part).into_iter().chain(other.0.get(part));
            both.copied().max_by_key(Cursor::position)
        };
        Self((0..).map_while(further).collect())
    }

    pub(crate) fn from_stored(text: &str) -> Option<Self> {
        if text.is_empty() { Some(Self::default()) } else { text.parse().ok() }
    }

    /// The cursor for each of so many parts.
    pub fn spread(&self, parts: usize) -> Result<Vec<Option<Cursor>>, Expired> {
        let fits = self.0.len() <= parts;
        fits.then(|| (0..parts).map(|part| self.0.get(part).copied()).collect())
            .ok_or(Expired::Foreign)
    }
}

impl fmt::Display for Cursors {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0.iter().map(Cursor::to_string).collect::<Vec<_>>().join("."))
    }
}

impl FromStr for Cursors {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        text.split('.').map(str::parse).collect::<Result<_, _>>().map(Self)
    }
}

impl Store {
    /// From now on it answers for its sub-caches.
    pub fn into_front(self) -> Self {
        Self { opened: Some(Opened::default()), ..self }
    }

    pub fn is_front(&self) -> bool {
        self.opened.is_some()
    }

    pub fn sub_store(&self, sub: &SubCache) -> Result<Self> {
        let file = sub.place.catalog.is_none().then(|| sub.place.sqlite_file().metadata().ok());
        let file = file.flatten().map(|file| (file.dev(), file.ino()));
        if let Some((store, its_file)) =
            self.opened.as_ref().and_then(|opened| opened.lock().get(&sub.number).cloned())
            && its_file == file
            && store.catalog.is_shared() == sub.place.catalog.is_some()
        {
            return Ok(store);
        }
        let open = || {
            // Opening would make a new and empty cache.
            if !sub.place.may_hold_cache() {
                return Err(Error::Front(format!(
                    "there is no cache in {}",
                    sub.place.folder.display()
                )));
            }
            Self::open_at(&sub.place, Opener::Command)
        };
        let store = open().map_err(|cause| down(sub, cause))?;
        // Until its first server has started, a cache has not said where its content will be.
        if let Some(opened) = &self.opened
            && (!store.catalog.is_shared() || store.catalog.identity()?.1.is_some())
        {
            opened.lock().insert(sub.number, (store.clone(), file));
        }
        Ok(store)
    }

    /// The part that would have this provider.
    pub fn home_of(&self, provider: ProviderId) -> Result<Self> {
        if !self.is_front() {
            return Ok(self.clone());
        }
        let home = self.catalog.home(provider)?.cache;
        let sub = self.catalog.sub_caches()?.into_iter().find(|sub| sub.number == home);
        self.sub_store(&sub.ok_or(Error::NoProvider(provider))?)
    }

    /// Does `work` on each part in order. One that fails makes the whole fail, so there is no gap.
    pub fn each_part<T>(&self, mut work: impl FnMut(&Self) -> Result<T>) -> Result<Vec<T>> {
        if !self.is_front() {
            return work(self).map(|value| vec![value]);
        }
        let subs = self.catalog.sub_caches()?;
        subs.iter()
            .map(|sub| work(&self.sub_store(sub)?).map_err(|cause| down(sub, cause)))
            .collect()
    }

    /// The first answer that any part has. A part that is down matters only if none has one.
    pub(crate) fn in_any_part<T>(
        &self,
        work: impl Fn(&Self) -> Result<Option<T>>,
    ) -> Result<Option<T>> {
        if !self.is_front() {
            return work(self);
        }
        let mut otherwise = Ok(None);
        for sub in self.catalog.sub_caches()? {
            match self
                .sub_store(&sub)
                .and_then(|store| work(&store).map_err(|cause| down(&sub, cause)))
            {
                Ok(None) => {}
                Ok(found) => return Ok(found),
                Err(error) => otherwise = Err(error),
            }
        }
        otherwise
    }

    /// Up to `limit` changes. Each part gets a share of the page, so a busy one hides no other.
    pub fn changes_since(
        &self,
        selection: &Selection,
        since: &Cursors,
        limit: usize,
    ) -> Result<Result<Changes, Expired>> {
        let count = if self.is_front() { self.catalog.sub_caches()?.len() } else { 1 };
        let selection = Selection { hide_moves: self.is_front(), ..selection.clone() };
        let (mut all, mut part) =
            (Changes { changes: Vec::new(), cursors: Cursors::default(), more: false }, 0);
        let read = self.each_part(|store| {
            let share = (limit - all.changes.len()).div_ceil(count.saturating_sub(part).max(1));
            let page =
                store.catalog.changes_since(&selection, since.0.get(part).copied(), share)?;
            part += 1;
            Ok(page.map(|page| {
                all.cursors.0.push(page.cursor);
                all.more |= page.more;
                all.changes.extend(page.changes());
            }))
        })?;
        Ok(since.spread(read.len()).and(read.into_iter().collect()).map(|()| all))
    }

    /// Where a reader begins who wants only what changes from now on.
    pub fn head(&self) -> Result<Cursors> {
        self.each_part(|store| store.catalog.head()).map(Cursors)
    }

    /// Wakes a front's waiting readers if any sub-cache has new changes.
    pub fn poll_parts(&self) -> Result<()> {
        let heads = self.each_part(|store| store.catalog.feed_head())?;
        self.catalog.announce_parts(heads.into_iter().sum());
        Ok(())
    }
}

fn down(sub: &SubCache, cause: Error) -> Error {
    match cause {
        Error::ContentDamaged { .. } => cause,
        cause => Error::SubCache { name: sub.name.clone(), cause: Box::new(cause) },
    }
}
