//! The store's rules, told through its own methods. The same tests run on both pairs of engines.

mod backup;
mod cluster;
mod content;
pub mod cost;
mod feed;
mod queue;
mod releases;
mod subscriptions;
mod upkeep;

use lcc_model::*;

use crate::*;

pub const SITE: &str = "http://site.test/";

/// In `folder`, or in a schema of its own under `LCC_TEST_POSTGRES` and in `LCC_TEST_BUCKET`.
pub fn new_place(folder: &std::path::Path) -> Place {
    let catalog = std::env::var("LCC_TEST_POSTGRES").ok().map(|url| {
        let server = Place { catalog: Some(url.clone()), ..Place::default() }.address().unwrap();
        let schema = format!("test_{}", rand::random::<u64>());
        sql::Db::open(&server, Opener::Command)
            .unwrap()
            .define(&format!("CREATE SCHEMA {schema}"))
            .unwrap();
        format!("{url}?options=-csearch_path%3D{schema}")
    });
    Place { folder: folder.into(), catalog, content: std::env::var("LCC_TEST_BUCKET").ok() }
}

pub struct Cache {
    pub store: Store,
    pub provider: ProviderId,
    packer: Packer,
    _folder: tempfile::TempDir,
}

impl Cache {
    pub fn new() -> Self {
        Self::in_place(new_place)
    }

    pub fn in_place(place: fn(&std::path::Path) -> Place) -> Self {
        let folder = tempfile::tempdir().unwrap();
        let store = Store::open_at(&place(folder.path()), Opener::Command).unwrap();
        store.connect_content().unwrap();
        let mut cache =
            Self { packer: store.packer(), store, provider: ProviderId(0), _folder: folder };
        cache.add_provider();
        cache
    }

    /// Later calls act as the new provider.
    pub fn add_provider(&mut self) {
        let new = NewProvider {
            scope: Scope(vec![SITE.parse().unwrap()]),
            password_hash: Some(Secret::generate().hash()),
            ..NewProvider::default()
        };
        self.provider = self.write(|tx| {
            let id = tx.allot_provider_id();
            tx.add_provider(id, &new).map(|()| id)
        });
    }

    pub fn write<T>(&self, work: impl FnOnce(&mut Transaction) -> Result<T>) -> T {
        self.store.catalog.write(work).unwrap()
    }

    pub fn account<T>(&self, work: impl FnOnce(&mut Account) -> Result<T>) -> T {
        self.write(|tx| tx.account(self.provider, work)).unwrap()
    }

    /// Each entry is written as `a.html md5=… op=delete`.
    pub fn notify(&self, entries: &[&str]) -> Vec<UrlError> {
        self.account(|account| {
            let set = account.begin_set(SetKind::Partial)?;
            account.absorb(set, &notices(entries))
        })
    }

    pub fn notify_full(&self, entries: &[&str]) -> Vec<UrlError> {
        self.account(|account| account.absorb_set(SetKind::Full, &notices(entries))).refused
    }

    pub fn jobs(&self) -> Vec<Job> {
        let head = self.store.catalog.queue_head(self.provider, 10_000).unwrap();
        let mut jobs: Vec<_> = head.lanes.into_iter().flat_map(|lane| lane.jobs).collect();
        jobs.sort_by_key(|job| job.place);
        jobs
    }

    pub fn queued(&self) -> Vec<String> {
        self.jobs().iter().map(|job| job.update.fetch.as_str().replace(SITE, "")).collect()
    }

    pub fn commit(&mut self, job: &Job, mime: &str, body: &[u8]) {
        self.commit_all(mime, &[(job.clone(), body)]);
    }

    pub fn commit_all(&mut self, mime: &str, pages: &[(Job, &[u8])]) {
        let pack = |(_, body): &(Job, &[u8])| self.store.pack(Digests::of(body), *body).unwrap();
        let packed: Vec<_> = pages.iter().map(pack).collect();
        let staged = self.packer.stage(&packed).unwrap();
        let store = |body| {
            let (content_type, validators) = (mime.parse().unwrap(), Validators::default());
            let digests = Digests::of(body);
            Outcome::Store(Version {
                digests,
                content_type,
                validators,
                modified: None,
                noindex: false,
            })
        };
        self.write(|tx| {
            tx.record_packs(&staged)?;
            pages.iter().try_for_each(|(job, body)| {
                tx.account(job.provider, |it| it.commit_fetch(job, &store(body), &staged)).map(drop)
            })
        });
    }

    pub fn conclude(&self, job: &Job, outcome: Outcome) {
        self.account(|account| account.commit_fetch(job, &outcome, &Staged::default()));
    }

    pub fn put(&mut self, entry: &str, body: &[u8]) {
        self.notify(&[entry]);
        self.commit(&self.jobs().pop().unwrap(), "text/html", body);
    }

    pub fn page(&self, selection: &Selection, since: Option<Cursor>, limit: usize) -> Page {
        self.store.catalog.changes_since(selection, since, limit).unwrap().unwrap()
    }

    pub fn feed(&self) -> Vec<String> {
        self.page(&Selection::default(), None, 10_000).changes().iter().map(line).collect()
    }

    pub fn content(&self, body: &[u8]) -> Option<Vec<u8>> {
        self.store.body(&Sha256::of(body), None).unwrap().map(|body| body.into_bytes().unwrap())
    }

    pub fn damage(&self) -> Vec<Damage> {
        self.store.check(&mut |_, _| {}).unwrap().damage
    }

    pub fn compact(&self) -> Compacted {
        self.store.compactor().run(Effort::Thorough, &mut |_, _| true).unwrap()
    }
}

/// Every test ends with the catalog's own rules intact.
impl Drop for Cache {
    fn drop(&mut self) {
        if !std::thread::panicking() {
            assert_eq!(self.damage(), []);
        }
    }
}

pub fn line(change: &Change) -> String {
    match change {
        Change::Put(put) => format!("put {} {}", put.url, put.mime),
        Change::Delete(gone) => format!("delete {} {}", gone.url, gone.mime),
    }
    .replace(SITE, "")
}

pub fn notices(entries: &[&str]) -> Vec<Notice> {
    let checker = Checker {
        scope: Scope(vec![SITE.parse().unwrap()]),
        accepted: vec!["*/*".parse().unwrap()],
        max_url_length: 8192,
        url_prefix: Some(SITE.into()),
        now: jiff::Timestamp::now(),
    };
    let notice = |text: &&str| {
        let mut entry = Entry::default();
        for pair in format!("c={text}").split(' ') {
            let (name, value) = pair.split_once('=').unwrap();
            *entry.attribute_mut(name).unwrap() = Some(value.into());
        }
        checker.check(&entry).unwrap_or_else(|rejection| rejection.keep.unwrap())
    };
    entries.iter().map(notice).collect()
}

/// Bytes that do not compress.
pub fn noise(seed: u64, size: usize) -> Vec<u8> {
    use rand::{Rng, SeedableRng};
    let mut bytes = vec![0; size];
    rand::rngs::SmallRng::seed_from_u64(seed).fill_bytes(&mut bytes);
    bytes
}
