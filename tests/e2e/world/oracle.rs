//! A test oracle: it sends sets, and works out what the cache may hold after a fault.

use std::collections::{BTreeMap, BTreeSet};

use anyhow::{Result, bail, ensure};
use lcc_model::{Digests, Document, Md5, SetKind, Sha256};
use rand::{RngExt, rngs::SmallRng};
use tokio::io::AsyncWriteExt;
use tokio_util::sync::DropGuard;

use super::{Answer, Cache, Follower, Provider, Site, noise, remove};

/// The live pages, each with the number of its version.
type Pages = BTreeMap<String, usize>;
/// A set that is being put together. `None` removes a page.
type Draft = BTreeMap<String, Option<usize>>;

/// A provider and its site, with the outcomes that its sets allow. Each version of a page has a
/// fetch URL of its own, so the documents depend only on which sets were applied, and not on when
/// they were fetched.
pub struct Oracle {
    site: Site,
    provider: Provider,
    /// Its clients for further intakes. Each set goes to the next.
    other_ports: Vec<Provider>,
    versions: Vec<(Md5, Sha256)>,
    /// The outcome if every set so far was applied.
    intended: Pages,
    /// Every outcome that is correct. A set without an acknowledgement may or may not have been
    /// applied, so it doubles them until the next audit.
    possible: BTreeSet<Pages>,
    /// The outcomes that a backup may hold.
    at_backup: BTreeSet<Pages>,
    draft: Draft,
    pub acknowledged: usize,
    pub unacknowledged: usize,
}

impl Oracle {
    /// A body of this size gets a pack of its own.
    pub const LARGE: usize = 1100 << 10;

    pub async fn start(cache: &Cache) -> Self {
        let site = Site::start().await;
        let provider = cache.add_provider(&site.url("")).await;
        Self::of(site, provider)
    }

    pub fn of(site: Site, provider: Provider) -> Self {
        Self {
            provider,
            other_ports: Vec::new(),
            site,
            versions: Vec::new(),
            intended: Pages::new(),
            possible: [Pages::new()].into(),
            at_backup: BTreeSet::new(),
            draft: BTreeMap::new(),
            acknowledged: 0,
            unacknowledged: 0,
        }
    }

    /// Has it send its sets to one more intake, in turn.
    pub fn also_send_to(&mut self, intake: &Cache) {
        self.other_ports.push(intake.port_for(&self.provider));
    }

    /// Adds a new version of a page to the next set.
    pub fn put(&mut self, path: impl ToString, size: usize) {
        let version = self.versions.len();
        let body = noise(version as u64, size);
        let Digests { md5, sha256, .. } = Digests::of(&body);
        self.versions.push((md5, sha256));
        self.draft.insert(path.to_string(), Some(version));
        self.site.put(&source(version), body);
    }

    /// Makes the site hold back the next page that is put, until the guard is dropped.
    pub fn stall(&self) -> DropGuard {
        self.site.hold(&source(self.versions.len())).detach()
    }

    pub fn remove(&mut self, path: impl ToString) {
        self.draft.insert(path.to_string(), None);
    }

    /// Sends what was put and removed since the last set. The cache may be dead or dying.
    pub async fn send(&mut self, kind: SetKind) -> Answer {
        let draft = std::mem::take(&mut self.draft);
        self.intended = apply(&draft, &self.intended);
        let (entries, mut applied): (String, BTreeSet<_>) = match kind {
            SetKind::Partial => (
                draft.iter().map(|(path, version)| self.entry(path, *version)).collect(),
                self.possible.iter().map(|pages| apply(&draft, pages)).collect(),
            ),
            SetKind::Full => (
                self.intended
                    .iter()
                    .map(|(path, version)| self.entry(path, Some(*version)))
                    .collect(),
                [self.intended.clone()].into(),
            ),
        };

        let xml = self.provider.init() + &self.provider.set(kind.as_str(), &entries);
        let answer = self.exchange(&xml).await.unwrap_or_default();
        self.other_ports.push(self.provider.clone());
        self.provider = self.other_ports.remove(0);
        assert_eq!(answer.errors, []);
        if answer.received.is_some() {
            self.acknowledged += 1;
            self.possible.clear();
        } else {
            self.unacknowledged += 1;
        }
        self.possible.append(&mut applied);
        answer
    }

    /// Sends a set of any sort: mostly small, and now and then full, long or with a large body.
    pub async fn send_random(&mut self, random: &mut SmallRng) -> Answer {
        for _ in 0..random.random_range(2..12) {
            let path = random.random_range(0..300);
            match random.random_range(0..400) {
                0 => self.put(path, Self::LARGE),
                1..150 => self.remove(path),
                _ => self.put(path, random.random_range(16..4000)),
            }
        }
        let sort = random.random_range(0..20);
        if sort == 0 {
            // These sort among the others, and spread them over two frames of the spool.
            (0..1200).for_each(|n| self.remove(format!("{n}-absent")));
        }
        self.send(if sort == 1 { SetKind::Full } else { SetKind::Partial }).await
    }

    /// Notes that a backup may be of this moment.
    pub fn note_backup_point(&mut self) {
        self.at_backup.extend(self.possible.iter().cloned());
    }

    /// Expects the cache to be at one of the backup points, as it is after a restore.
    pub fn expect_restore(&mut self) {
        self.possible = std::mem::take(&mut self.at_backup);
    }

    fn entry(&self, path: &str, version: Option<usize>) -> String {
        let Some(version) = version else { return remove(path) };
        format!(r#"<url c="{path}" f="{}" md5="{}"/>"#, source(version), self.versions[version].0)
    }

    async fn exchange(&self, xml: &str) -> std::io::Result<Answer> {
        let mut connection = self.provider.connect().await?;
        connection.0.write_all(xml.as_bytes()).await?;
        Ok(connection.answer().await)
    }

    /// Checks that an idle cache holds one of the possible outcomes, and drops the others.
    pub fn verify(&mut self, documents: &[Document]) -> Result<()> {
        let found: BTreeSet<_> = (documents.iter())
            .filter_map(|d| Some((d.url.as_str().strip_prefix(&self.provider.prefix)?, d.sha256)))
            .collect();
        let differences = |pages: &Pages| {
            let expected = pages.iter().map(|(path, version)| (&**path, self.versions[*version].1));
            let expected = expected.collect();
            found
                .symmetric_difference(&expected)
                .map(|(path, _)| path.to_string())
                .collect::<Vec<_>>()
        };
        let nearest = self.possible.iter().min_by_key(|pages| differences(pages).len()).unwrap();
        match &differences(nearest)[..] {
            [] => self.possible = [nearest.clone()].into(),
            paths => bail!("a set is lost or half applied; these pages are wrong: {paths:?}"),
        }
        Ok(())
    }
}

fn apply(draft: &Draft, pages: &Pages) -> Pages {
    let kept = pages.iter().filter(|(path, _)| !draft.contains_key(*path));
    let put = draft.iter().filter_map(|(path, version)| Some((path, version.as_ref()?)));
    kept.chain(put).map(|(path, version)| (path.clone(), *version)).collect()
}

/// The path on the site from which a version is fetched.
fn source(version: usize) -> String {
    format!("versions/{version}")
}

/// Waits until the cache is idle. Then checks it with `lcc check`, the oracles, each body's hash
/// and the follower.
pub async fn audit(cache: &Cache, oracles: &mut [Oracle], follower: &Follower) -> Result<()> {
    follower.reconnect(cache);
    cache.idle().await;
    let check = cache.command(&["check"]).await;
    ensure!(check.status == 0, "the check fails: {}{}", check.stdout, check.stderr);

    let documents = cache.documents().await;
    for oracle in oracles {
        oracle.verify(&documents)?;
    }
    for Document { url, content, sha256, .. } in &documents {
        let bytes = cache.get(content).await.bytes().await?;
        ensure!(Sha256::of(&bytes) == *sha256, "the bytes of {url} are not served");
    }
    follower.agrees_with(cache).await
}
