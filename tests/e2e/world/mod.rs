//! The test harness. [`World`] starts a cache, a site and a provider in one line.
//!
//! - [`Cache`] is a running `lcc serve`, on top of [`Process`] and [`Output`].
//! - [`Site`] is a scripted web server. [`Folder`] and [`Nginx`] serve files from disk.
//! - [`Provider`] speaks the provider protocol, and a [`Visitor`] uses the web pages.
//! - [`Oracle`] and [`Follower`] know what a cache must hold after a fault. [`audit`] checks it.
//! - [`Services`] are PostgreSQL and an S3 server. A [`BucketProxy`] makes the latter slow or faulty.
//! - [`Postgres`] is the database alone, and can have a standby. A [`Relay`] moves a server's address,
//!   or makes it hang.
//! - [`Sluggard`] is a web server that hangs or trickles. A [`SmallDisk`] is soon full.
//! - [`WordPress`] is a real one, for a test that has used [`go_offline`].
//! - [`released_lcc`] runs the binary of the last release.

mod bucket_proxy;
mod cache;
mod folder;
mod follower;
mod nginx;
mod offline;
mod oracle;
mod postgres;
mod process;
mod provider;
mod relay;
mod released;
mod services;
mod site;
mod sluggard;
mod small_disk;
mod visitor;
mod wordpress;

use std::time::{Duration, Instant};

pub use bucket_proxy::{BucketProxy, Uploads};
pub use cache::Cache;
pub use folder::Folder;
pub use follower::Follower;
pub use nginx::Nginx;
pub use offline::go_offline;
pub use oracle::{Oracle, audit};
pub use postgres::{Postgres, free_ports};
pub use process::{Output, Process, a_year_ahead, lcc, lcc_through};
pub use provider::{Answer, Provider, remove, update};
pub use relay::Relay;
pub use released::released_lcc;
pub use services::Services;
pub use site::{Page, Site};
pub use sluggard::Sluggard;
pub use small_disk::SmallDisk;
pub use visitor::Visitor;
pub use wordpress::WordPress;

/// The limit on any wait. Only a test that is failing reaches it.
pub const TIMEOUT: Duration = Duration::from_secs(60);

/// A cache, a site, and the provider of that site.
pub struct World {
    pub cache: Cache,
    pub site: Site,
    pub provider: Provider,
}

impl World {
    pub async fn start() -> Self {
        Self::with(&[]).await
    }

    /// Starts a world whose cache gets `arguments`. Each is a flag of `lcc serve`, or a setting
    /// such as `queue.attempts=2`.
    pub async fn with(arguments: &[&str]) -> Self {
        Self::around(Cache::start(arguments).await).await
    }

    /// Starts a world whose cache is always in one folder, for a test that looks into the packs or
    /// the catalog's file.
    pub async fn on_disk() -> Self {
        Self::around(Cache::start_in(Vec::new(), &[]).await).await
    }

    /// Adds a site and its provider to a running cache.
    pub async fn around(cache: Cache) -> Self {
        let site = Site::start().await;
        let provider = cache.add_provider(&site.url("")).await;
        Self { cache, site, provider }
    }

    /// Another site, with a provider of its own.
    pub async fn add_site(&self) -> (Site, Provider) {
        let site = Site::start().await;
        let provider = self.cache.add_provider(&site.url("")).await;
        (site, provider)
    }

    /// Sends a partial set, which must be accepted.
    pub async fn notify(&self, entries: impl AsRef<str>) -> Answer {
        self.provider.notify(entries).await
    }

    /// Publishes a page, notifies it and waits for it.
    pub async fn publish(&self, path: &str, body: impl Into<Vec<u8>>) {
        self.site.put(path, body);
        self.notify(update(path)).await;
        self.idle().await;
    }

    /// Waits until the queue is empty.
    pub async fn idle(&self) {
        self.cache.idle().await;
    }

    /// The paths of the live documents, in feed order.
    pub async fn documents(&self) -> Vec<String> {
        let documents = self.cache.documents().await;
        documents
            .iter()
            .map(|document| document.url.as_str().replace(&self.site.url(""), ""))
            .collect()
    }

    /// What the cache serves for a page, as text.
    pub async fn stored(&self, path: &str) -> Option<String> {
        let documents = self.cache.documents().await;
        let document =
            documents.iter().find(|document| document.url.as_str() == self.site.url(path))?;
        Some(self.cache.get(&document.content).await.text().await.unwrap())
    }

    /// Runs `lcc provider ACTION ID …`, which must succeed.
    pub async fn operate(&self, action: &str, arguments: &[&str]) {
        self.cache
            .command(&[&["provider", action, &self.provider.id], arguments].concat())
            .await
            .ok();
    }
}

/// Waits until `condition` holds.
pub async fn until(what: &str, condition: impl AsyncFnMut() -> bool) {
    until_within(TIMEOUT, what, condition).await;
}

/// The same, for what may rightly take longer.
pub async fn until_within(limit: Duration, what: &str, mut condition: impl AsyncFnMut() -> bool) {
    let (start, mut pause) = (Instant::now(), Duration::from_millis(2));
    while !condition().await {
        assert!(start.elapsed() < limit, "gave up waiting until {what}");
        tokio::time::sleep(pause).await;
        pause = (pause * 2).min(Duration::from_millis(50));
    }
}

/// An HTTP client that uses no proxy and follows no redirect.
#[expect(clippy::disallowed_methods, deprecated, reason = "the tests speak to their own servers")]
pub fn http() -> reqwest::Client {
    rustls::crypto::ring::default_provider().install_default().ok();
    let client = reqwest::Client::builder().no_proxy().tls_certs_only([]);
    client.redirect(reqwest::redirect::Policy::none()).build().unwrap()
}

/// Bytes that do not compress.
pub fn noise(seed: u64, size: usize) -> Vec<u8> {
    use rand::{Rng, SeedableRng};
    let mut bytes = vec![0; size];
    rand::rngs::SmallRng::seed_from_u64(seed).fill_bytes(&mut bytes);
    bytes
}
