//! Tells an HTTP cache, such as Varnish, that a page has changed.

use std::time::Duration;

use lcc_model::{WebUrl, purge};
use reqwest::{Method, header::HOST};

use crate::{Error, transport};

const TIMEOUT: Duration = Duration::from_secs(10);

/// Sends `PURGE` requests to one HTTP cache.
pub struct Purger {
    http: reqwest::Client,
    target: WebUrl,
}

/// An HTTP cache could not be reached, or refused to purge a page.
#[derive(Debug, thiserror::Error)]
#[error("{target} did not purge {url}: {cause}")]
pub struct PurgeError {
    target: WebUrl,
    url: WebUrl,
    cause: String,
}

impl Purger {
    pub fn new(target: WebUrl) -> Result<Self, Error> {
        let http = transport::client(&target);
        Ok(Self { http: http.map_err(|error| Error::Setup(error.to_string()))?, target })
    }

    /// Sends `PURGE` with the page's own path and host. A page that was not cached is no error.
    pub async fn purge(&self, url: &WebUrl) -> Result<(), PurgeError> {
        let method = Method::from_bytes(b"PURGE").expect("it is a valid method");
        let at = format!("{}{}", self.target.as_str().trim_end_matches('/'), url.path_and_query());
        let request = self.http.request(method, at).header(HOST, url.authority()).timeout(TIMEOUT);
        let cause = match request.send().await.map(|response| response.status()) {
            Ok(status) if purge::is_done(status.as_u16()) => return Ok(()),
            Ok(status) => format!("it answered {status}"),
            Err(error) => Error::of_transport(error).to_string(),
        };
        Err(PurgeError { target: self.target.clone(), url: url.clone(), cause })
    }
}
