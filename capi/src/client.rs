use std::{fmt, sync::Arc, time::Duration};

use lcc_model::{ChangePage, DocumentPage, Sha256, Status, WebUrl};
use reqwest::header::{ACCEPT_ENCODING, HeaderMap};
use reqwest::{Method, RequestBuilder};
use serde::de::DeserializeOwned;

use crate::export::{Archive, Export};
use crate::reply::{Meter, Reply, Traffic};
use crate::transport::{self, TIMEOUT};
use crate::{Content, Error, Selection};

const MAX_WAIT: Duration = Duration::from_secs(300);
/// The cache lists all that is selected before it sends an export's first byte.
const EXPORT_TIMEOUT: Duration = Duration::from_secs(3600);
/// Bounds a status, or one change with the longest URLs.
pub(crate) const MAX_ITEM: usize = 64 << 10;

/// A cache's address and a token. Clones share their connections.
#[derive(Clone)]
pub struct Client {
    http: reqwest::Client,
    /// Without a final slash.
    base: String,
    pub(crate) headers: HeaderMap,
    meter: Arc<Meter>,
}

/// Without the token.
impl fmt::Debug for Client {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Client").field("server", &self.base).finish_non_exhaustive()
    }
}

/// Which page of the feed to read.
#[derive(Debug, Clone, Copy)]
pub struct Paging<'a> {
    /// The last page's cursor, or `None` for the start.
    pub since: Option<&'a str>,
    /// Up to 10,000.
    pub limit: u16,
    /// How long to wait for a change if there is none yet; at most five minutes are used.
    pub wait: Duration,
}

impl Default for Paging<'_> {
    fn default() -> Self {
        Self { since: None, limit: 1000, wait: Duration::ZERO }
    }
}

impl Client {
    /// `server` is a URL, with a path if the cache is mounted under one, or just `HOST:PORT`.
    /// `token` may be `None` if the cache is open to read. It does not connect yet.
    pub fn new(server: &str, token: Option<&str>) -> Result<Self, Error> {
        let scheme = if server.contains("://") { "" } else { "http://" };
        let url = (format!("{scheme}{}", server.trim()).parse::<WebUrl>())
            .map_err(|invalid| Error::Setup(format!("the server's address {invalid}")))?;
        let http = transport::client(&url);
        Ok(Self {
            http: http.map_err(|error| Error::Setup(error.to_string()))?,
            base: format!("{}{}", url.origin_str(), url.path().trim_end_matches('/')),
            headers: transport::headers(token).map_err(|fault| Error::Setup(fault.into()))?,
            meter: Arc::default(),
        })
    }

    /// The body with this hash and size, or `None` if it is gone, which a later change explains.
    pub async fn content(&self, sha256: Sha256, size: u64) -> Result<Option<Content>, Error> {
        match self.send(self.get(&format!("content/{sha256}")), TIMEOUT).await {
            Ok(reply) => Ok(Some(Content::new(reply, sha256, size))),
            Err(Error::Refused { status: 404, .. }) => Ok(None),
            Err(error) => Err(error),
        }
    }
}

#[doc(hidden)]
impl Client {
    /// The name or address of the server.
    pub fn host(&self) -> Option<String> {
        reqwest::Url::parse(&self.base).ok()?.host_str().map(String::from)
    }

    pub fn traffic(&self) -> Traffic {
        self.meter.read()
    }

    pub async fn status(&self) -> Result<Status, Error> {
        self.json(self.get("status"), TIMEOUT, MAX_ITEM).await
    }

    /// A filtered page may be short or empty although there is `more`.
    pub async fn changes(
        &self,
        selection: &Selection,
        paging: Paging<'_>,
    ) -> Result<ChangePage, Error> {
        let wait = paging.wait.min(MAX_WAIT);
        let request = self.get("changes").query(&[("wait", wait.as_secs_f64())]);
        self.page(request, selection, Paging { wait, ..paging }).await
    }

    /// Like [`Self::changes`], without the removals. It never waits.
    pub async fn documents(
        &self,
        selection: &Selection,
        paging: Paging<'_>,
    ) -> Result<ChangePage, Error> {
        let paging = Paging { wait: Duration::ZERO, ..paging };
        let DocumentPage { documents, cursor, more } =
            self.page(self.get("documents"), selection, paging).await?;
        Ok(ChangePage { changes: documents, cursor, more })
    }

    /// The selection with its content, from the start or from a cursor.
    pub async fn export(
        &self,
        selection: &Selection,
        since: Option<&str>,
        archive: Archive,
    ) -> Result<Export, Error> {
        let request = self.get(archive.route()).query(selection).query(&[("since", since)]);
        Export::new(self.send(request, EXPORT_TIMEOUT).await?, archive)
    }

    async fn page<T: DeserializeOwned>(
        &self,
        request: RequestBuilder,
        selection: &Selection,
        Paging { since, limit, wait }: Paging<'_>,
    ) -> Result<T, Error> {
        let request =
            request.query(selection).query(&[("since", since)]).query(&[("limit", limit)]);
        self.json(request, TIMEOUT + wait, MAX_ITEM * (usize::from(limit) + 1)).await
    }

    /// `route` lies under `/v1/`.
    pub(crate) fn request(&self, method: Method, route: &str) -> RequestBuilder {
        self.http.request(method, format!("{}/v1/{route}", self.base)).headers(self.headers.clone())
    }

    pub(crate) fn get(&self, route: &str) -> RequestBuilder {
        self.request(Method::GET, route)
    }

    pub(crate) async fn send(
        &self,
        request: RequestBuilder,
        timeout: Duration,
    ) -> Result<Reply, Error> {
        Reply::to(request, &self.meter, timeout).await
    }

    /// An answer of at most `limit` bytes, which may travel compressed.
    pub(crate) async fn json<T: DeserializeOwned>(
        &self,
        request: RequestBuilder,
        timeout: Duration,
        limit: usize,
    ) -> Result<T, Error> {
        self.send(request.header(ACCEPT_ENCODING, "zstd"), timeout).await?.json(limit).await
    }
}
