//! The readers that wait for a change. While they are many, each change is read once for all of
//! them, and wakes only those whom it may concern.

use std::collections::{BTreeSet, HashMap};
use std::{sync::Arc, time::Duration};

use lcc_catalog::{Cursors, Selection};
use lcc_io::Blocking;
use lcc_model::{Change, PrefixIndex, ProviderId, Rendition};
use lcc_store::{Result, StoreReader};
use parking_lot::Mutex;
use tokio::sync::Notify;

/// Up to so many are all woken by any change, since that costs no more than finding out.
const FEW: usize = 2;
/// How many changes one read of the feed gives.
const PAGE: usize = 2000;
const PAUSE_AFTER_ERROR: Duration = Duration::from_millis(250);

/// Clones share the waiters.
#[derive(Clone, Default)]
pub struct Waiters(Arc<Shared>);

#[derive(Default)]
struct Shared {
    index: Mutex<Index>,
    /// Notified when they become more than [`FEW`].
    crowded: Notify,
}

/// Each waiter is filed under its URL or prefix, or else under its providers, or else under the
/// empty prefix.
#[derive(Default)]
struct Index {
    last_number: u64,
    waiters: HashMap<u64, (Selection, Arc<Notify>)>,
    by_prefix: PrefixIndex<u64>,
    by_provider: HashMap<ProviderId, BTreeSet<u64>>,
}

/// One reader among the waiters, until this is dropped.
pub struct Waiter {
    waiters: Waiters,
    number: u64,
    woken: Arc<Notify>,
}

/// Where a selection is filed.
enum Key<'a> {
    Prefix(&'a str),
    Providers(&'a [ProviderId]),
}

impl<'a> Key<'a> {
    fn of(Selection { url, prefix, providers, .. }: &'a Selection) -> Self {
        match (url.as_ref().map(|url| url.as_str()).or(prefix.as_deref()), providers) {
            (None, Some(providers)) => Self::Providers(providers),
            (prefix, _) => Self::Prefix(prefix.unwrap_or_default()),
        }
    }
}

impl Waiters {
    /// Call it before reading the feed, so that no change falls between the two.
    pub fn join(&self, selection: &Selection) -> Waiter {
        let (mut index, woken) = (self.0.index.lock(), Arc::new(Notify::new()));
        index.last_number += 1;
        let number = index.last_number;
        match Key::of(selection) {
            Key::Prefix(prefix) => index.by_prefix.insert(prefix, number),
            Key::Providers(providers) => {
                for provider in providers {
                    index.by_provider.entry(*provider).or_default().insert(number);
                }
            }
        }
        index.waiters.insert(number, (selection.clone(), woken.clone()));
        if index.waiters.len() == FEW + 1 {
            self.0.crowded.notify_one();
        }
        Waiter { waiters: self.clone(), number, woken }
    }

    /// Follows a feed, and wakes the waiters. It never returns.
    pub async fn serve(self, store: StoreReader, rendition: Rendition) {
        let (mut head, mut read) = (store.feed().watch(rendition), None);
        loop {
            tokio::select! {
                Ok(()) = head.changed() => {}
                () = self.0.crowded.notified() => {}
            }
            if self.0.index.lock().waiters.len() <= FEW {
                read = None;
                self.wake_all();
            } else if let Err(error) = self.catch_up(&store, rendition, &mut read).await {
                tracing::debug!(%error, "cannot look for the changes that readers wait for");
                tokio::time::sleep(PAUSE_AFTER_ERROR).await;
                head.mark_changed();
            }
        }
    }

    /// Reads the feed from `read` to its end. Without a cursor that holds, everyone has to look.
    async fn catch_up(
        &self,
        store: &StoreReader,
        rendition: Rendition,
        read: &mut Option<Cursors>,
    ) -> Result<()> {
        while let Some(since) = read.clone() {
            let all = Selection { rendition, ..Selection::default() };
            let page = store.run(move |store| store.changes_since(&all, &since, PAGE));
            let Ok(page) = page.await? else { break };
            self.wake_for(&page.changes);
            *read = Some(page.cursors);
            if !page.more {
                return Ok(());
            }
        }
        *read = Some(store.run(move |store| store.head(rendition)).await?);
        self.wake_all();
        Ok(())
    }

    fn wake_all(&self) {
        self.0.index.lock().waiters.values().for_each(|(_, woken)| woken.notify_one());
    }

    fn wake_for(&self, changes: &[Change]) {
        let index = self.0.index.lock();
        // For each group of waiters that the page has reached, those that are still asleep.
        let mut asleep = HashMap::<_, Vec<u64>>::new();
        for change in changes {
            let by_prefix = index.by_prefix.matching(change.url().as_str()).map(|(_, group)| group);
            for group in by_prefix.chain(index.by_provider.get(&change.provider())) {
                let numbers = asleep
                    .entry(std::ptr::from_ref(group))
                    .or_insert_with(|| group.iter().copied().collect());
                numbers.retain(|number| {
                    let (selection, woken) = &index.waiters[number];
                    let is_concerned = selection.may_match(change);
                    if is_concerned {
                        woken.notify_one();
                    }
                    !is_concerned
                });
            }
        }
    }
}

impl Waiter {
    /// Resolves once a change may have come that it has not read.
    pub async fn woken(&self) {
        self.woken.notified().await;
    }
}

impl Drop for Waiter {
    fn drop(&mut self) {
        let mut index = self.waiters.0.index.lock();
        let Some((selection, _)) = index.waiters.remove(&self.number) else { return };
        match Key::of(&selection) {
            Key::Prefix(prefix) => index.by_prefix.remove(prefix, &self.number),
            Key::Providers(providers) => {
                for provider in providers {
                    let mut group = index.by_provider.remove(provider).unwrap_or_default();
                    group.remove(&self.number);
                    index.by_provider.extend((!group.is_empty()).then_some((*provider, group)));
                }
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use futures_util::FutureExt;
    use lcc_model::Removal;

    use super::*;

    #[test]
    fn a_change_wakes_only_those_whom_it_may_concern() {
        let (all, waiters) = (Selection::default, Waiters::default());
        let under = |prefix: &str| Selection { prefix: Some(prefix.into()), ..all() };
        let of = |id| Selection { providers: Some(vec![ProviderId(9), ProviderId(id)]), ..all() };
        let cases = [
            (all(), true),
            (under("http://a.test/x"), true),
            (under("http://a.test/y"), false),
            (of(1), true),
            (of(2), false),
            (Selection { prefix: Some("http://a".into()), ..of(2) }, false),
            (Selection { url: Some("http://a.test/x".parse().unwrap()), ..all() }, false),
            (Selection { mime: Some("image/*".parse().unwrap()), ..all() }, false),
        ];
        let joined = cases.each_ref().map(|(selection, _)| waiters.join(selection));

        let (url, mime) = ("http://a.test/x/1".parse().unwrap(), "text/html".parse().unwrap());
        waiters.wake_for(&[Change::Delete(Removal::new(
            ProviderId(1),
            url,
            mime,
            Default::default(),
        ))]);

        let woken = joined.map(|waiter| waiter.woken().now_or_never().is_some());
        assert_eq!(woken, cases.map(|(_, is_woken)| is_woken));
        let index = waiters.0.index.lock();
        assert!(
            index.by_provider.is_empty()
                && index.by_prefix.matching("http://a.test/x").count() == 0
        );
    }
}
