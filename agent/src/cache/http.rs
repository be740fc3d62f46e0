//! Requests to the cache's HTTP port.

use std::{io, path::PathBuf};

use lcc_model::{Code, Prefix, Refusal};
use lcc_xml_schemas::ReplyReader;
use reqwest::header::{ACCEPT, CONTENT_TYPE};
use reqwest::{Body, RequestBuilder, Response, redirect};
use serde::{Deserialize, de::DeserializeOwned};
use tokio::io::DuplexStream;
use tokio_util::io::ReaderStream;

use super::{Account, Server, incoming::Incoming, timeouts::STEP_TIMEOUT};
use crate::Error;

const XML: &str = "application/xml";
/// The most bytes that are read of a JSON response.
const MAX_JSON: usize = 1 << 20;

/// A client of one cache's HTTP port.
#[derive(Clone)]
pub struct Http {
    client: reqwest::Client,
    server: Server,
}

/// The JSON body of an error response.
#[derive(Deserialize)]
struct Problem {
    code: Option<Code>,
    detail: String,
}

impl Http {
    #[expect(clippy::disallowed_methods, reason = "the user chose this address")]
    pub fn new(base: &Prefix, ca_files: &[PathBuf]) -> Result<Self, Error> {
        let mut client = reqwest::Client::builder()
            .tls_backend_preconfigured(lcc_outbound::tls_config(ca_files).map_err(Error::usage)?)
            .user_agent(concat!("lcc/", env!("CARGO_PKG_VERSION")))
            .redirect(redirect::Policy::none())
            .no_proxy()
            .connect_timeout(STEP_TIMEOUT);
        if let Some(proxy) = lcc_outbound::proxy_for(base.url()) {
            let url = proxy.url().map_err(Error::Usage)?;
            client = client.proxy(reqwest::Proxy::all(url).map_err(Error::usage)?);
        }
        Ok(Self {
            client: client.build().map_err(Error::usage)?,
            server: Server::Http(base.clone()),
        })
    }

    /// Posts a message of the provider protocol. The response is XML, though perhaps a refusal.
    pub async fn post(
        &self,
        account: &Account,
        route: &str,
        body: Body,
    ) -> Result<Response, Error> {
        let request = (self.request(route).header(CONTENT_TYPE, XML).header(ACCEPT, XML))
            .header("prefer", "prefixes, retrying")
            .basic_auth(account.provider, Some(account.password.reveal()));
        let response = self.send(request.body(body)).await?;
        let kind = response.headers().get(CONTENT_TYPE);
        if response.status().is_success()
            || kind.is_some_and(|kind| kind.as_bytes().starts_with(XML.as_bytes()))
        {
            return Ok(response);
        }
        Err(self.problem(response).await)
    }

    /// Posts JSON, and reads the JSON of a successful response.
    pub async fn post_json<T: DeserializeOwned>(
        &self,
        route: &str,
        body: &serde_json::Value,
    ) -> Result<T, Error> {
        let response = self.send(self.request(route).json(body).timeout(STEP_TIMEOUT)).await?;
        if !response.status().is_success() {
            return Err(self.problem(response).await);
        }
        self.json(response).await
    }

    fn request(&self, route: &str) -> RequestBuilder {
        self.client.post(format!("{}{route}", self.server))
    }

    async fn send(&self, request: RequestBuilder) -> Result<Response, Error> {
        request.send().await.map_err(|error| self.server.failure(&error))
    }

    async fn json<T: DeserializeOwned>(&self, mut response: Response) -> Result<T, Error> {
        let mut body = Vec::new();
        while body.len() < MAX_JSON
            && let Some(chunk) = response.chunk().await.map_err(|e| self.server.failure(&e))?
        {
            body.extend(chunk);
        }
        serde_json::from_slice(&body).map_err(|error| self.server.garbled(error))
    }

    /// Makes an error of a response that is no success.
    async fn problem(&self, response: Response) -> Error {
        let status = response.status();
        let detail = match self.json(response).await {
            Ok(Problem { code: Some(code), detail }) if (1000..1100).contains(&code.0) => {
                return Error::Refused(Refusal::new(code, detail));
            }
            Ok(Problem { detail, .. }) => detail,
            // It came from a proxy, or from something that is no cache.
            Err(_) => format!("{} answered {status}; check --server", self.server),
        };
        Error::Http { status: status.as_u16(), detail }
    }
}

/// A request body that streams what is written to the other end, until that is dropped.
pub fn pipe(capacity: usize) -> (DuplexStream, Body) {
    let (writer, reader) = tokio::io::duplex(capacity);
    (writer, Body::wrap_stream(ReaderStream::with_capacity(reader, capacity)))
}

impl Incoming for Response {
    async fn fill(&mut self, reader: &mut ReplyReader) -> io::Result<bool> {
        let chunk = self.chunk().await.map_err(io::Error::other)?;
        let Some(chunk) = chunk else { return Ok(false) };
        reader.feed(&chunk);
        Ok(true)
    }
}
