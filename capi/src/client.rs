use std::time::Duration;

use lcc_model::{ChangePage, DocumentPage, Secret, Sha256, Status, WebUrl, text::excerpt};
use reqwest::header::{HeaderName, LOCATION, RETRY_AFTER};
use reqwest::{RequestBuilder, Response};
use serde::{Deserialize, de::DeserializeOwned};

use crate::transport::{self, PATIENCE, within};
use crate::{Archive, Content, Error, Export, Selection};

const MAX_WAIT: Duration = Duration::from_secs(300);
/// The cache lists all that is selected before it sends an export's first byte.
const EXPORT_PATIENCE: Duration = Duration::from_secs(3600);
/// Bounds a status, a problem, or one change with the longest URLs.
const MAX_ITEM: usize = 64 << 10;

/// Clones share their connections.
#[derive(Clone)]
pub struct Client {
    http: reqwest::Client,
    /// Without a final slash.
    base: String,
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
    pub fn new(server: &str, token: Option<&Secret>) -> Result<Self, Error> {
        let scheme = if server.contains("://") { "" } else { "http://" };
        let url = (format!("{scheme}{}", server.trim()).parse::<WebUrl>())
            .map_err(|invalid| Error::Setup(format!("the server's address {invalid}")))?;
        let http = transport::client(token, url.is_https());
        Ok(Self {
            http: http.map_err(|error| Error::Setup(error.to_string()))?,
            base: format!("{}{}", url.origin_str(), url.path().trim_end_matches('/')),
        })
    }

    pub async fn status(&self) -> Result<Status, Error> {
        json(send(self.get("status"), PATIENCE).await?, MAX_ITEM).await
    }

    /// A filtered page may be short or empty although there is `more`.
    pub async fn changes(
        &self,
        selection: &Selection,
        paging: Paging<'_>,
    ) -> Result<ChangePage, Error> {
        let wait = paging.wait.min(MAX_WAIT);
        let request = self.get("changes").query(&[("wait", wait.as_secs_f64())]);
        page(request, selection, Paging { wait, ..paging }).await
    }

    /// Like [`Self::changes`], without the removals. It never waits.
    pub async fn documents(
        &self,
        selection: &Selection,
        paging: Paging<'_>,
    ) -> Result<ChangePage, Error> {
        let paging = Paging { wait: Duration::ZERO, ..paging };
        let DocumentPage { documents, cursor, more } =
            page(self.get("documents"), selection, paging).await?;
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
        Export::new(send(request, EXPORT_PATIENCE).await?, archive)
    }

    /// The body with this hash and size, or `None` if it is gone, which a later change explains.
    pub async fn content(&self, sha256: Sha256, size: u64) -> Result<Option<Content>, Error> {
        match send(self.get(&format!("content/{sha256}")), PATIENCE).await {
            Ok(response) => Ok(Some(Content::new(response, sha256, size))),
            Err(Error::Refused { status: 404, .. }) => Ok(None),
            Err(error) => Err(error),
        }
    }

    fn get(&self, route: &str) -> RequestBuilder {
        self.http.get(format!("{}/v1/{route}", self.base))
    }
}

async fn page<T: DeserializeOwned>(
    request: RequestBuilder,
    selection: &Selection,
    Paging { since, limit, wait }: Paging<'_>,
) -> Result<T, Error> {
    let request = request.query(selection).query(&[("since", since)]).query(&[("limit", limit)]);
    json(send(request, PATIENCE + wait).await?, MAX_ITEM * (usize::from(limit) + 1)).await
}

#[derive(Deserialize)]
struct Problem {
    detail: String,
}

async fn send(request: RequestBuilder, patience: Duration) -> Result<Response, Error> {
    let response = within(patience, request.send()).await?;
    let status = response.status();
    if status.is_success() {
        return Ok(response);
    }
    let field = |name: HeaderName| response.headers().get(name)?.to_str().ok();
    let retry_after =
        field(RETRY_AFTER).and_then(|text| text.parse().ok()).map(Duration::from_secs);
    let plain = match field(LOCATION) {
        Some(location) => format!("it has moved to {location}"),
        None => status.canonical_reason().unwrap_or("no reason given").to_owned(),
    };
    // A proxy in front of the cache answers in HTML, and then the status must speak for itself.
    let detail = json(response, MAX_ITEM).await.map_or(plain, |Problem { detail }| detail);
    Err(Error::of_status(status.as_u16(), excerpt(&detail, 1000).into(), retry_after))
}

async fn json<T: DeserializeOwned>(mut response: Response, limit: usize) -> Result<T, Error> {
    let mut body = Vec::new();
    while let Some(piece) = within(PATIENCE, response.chunk()).await? {
        if body.len() + piece.len() > limit {
            return Err(Error::Malformed(format!("it is longer than {limit} bytes")));
        }
        body.extend_from_slice(&piece);
    }
    serde_json::from_slice(&body).map_err(|error| Error::Malformed(error.to_string()))
}
