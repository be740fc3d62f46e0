//! Requests to an engine: the key, the deadlines, and errors that name the engine but never the key.

use std::{fmt::Display, time::Duration};

use lcc_capi::internal::{deepest_cause, http_client};
use lcc_model::{Secret, WebUrl, text::excerpt};
use reqwest::{Method, RequestBuilder, StatusCode, header::LOCATION};
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::Error;

const READ_TIMEOUT: Duration = Duration::from_secs(30);
const WRITE_TIMEOUT: Duration = Duration::from_secs(120);
const LARGEST_ANSWER: usize = 64 << 20;

pub struct Http {
    client: reqwest::Client,
    /// The product's name.
    engine: &'static str,
    server: WebUrl,
    key: Option<Secret>,
    /// True if a key of the form `USER:PASSWORD` is sent as Basic authentication.
    takes_passwords: bool,
}

/// An answer that is neither an outage nor a refusal of the key.
pub struct Answer {
    pub status: StatusCode,
    /// Null if it is no JSON.
    pub body: Value,
}

impl Http {
    pub fn new(engine: &'static str, server: WebUrl, key: Option<Secret>) -> Result<Self, Error> {
        if key.as_ref().is_some_and(|key| key.reveal().contains(char::is_control)) {
            let fault = "the key holds a line break or another control character";
            return Err(Error::EngineKey(fault.into()));
        }
        let client = http_client(&server).map_err(|error| Error::Engine(error.to_string()))?;
        Ok(Self { client, engine, server, key, takes_passwords: false })
    }

    pub fn with_passwords(self) -> Self {
        Self { takes_passwords: true, ..self }
    }

    pub fn request(&self, method: Method, path: impl Display) -> RequestBuilder {
        let timeout = if method == Method::GET { READ_TIMEOUT } else { WRITE_TIMEOUT };
        let request =
            self.client.request(method, format!("{}{path}", self.server)).timeout(timeout);
        match (self.login(), &self.key) {
            (Some((user, password)), _) => request.basic_auth(user, Some(password)),
            (None, Some(key)) => request.bearer_auth(key.reveal()),
            (None, None) => request,
        }
    }

    pub async fn send(&self, request: RequestBuilder) -> Result<Answer, Error> {
        let mut response = request.send().await.map_err(|error| self.unreachable(&error))?;
        let (status, mut body) = (response.status(), Vec::new());
        if let Some(location) = response.headers().get(LOCATION).filter(|_| status.is_redirection())
        {
            let location = String::from_utf8_lossy(location.as_bytes());
            return Err(Error::Engine(self.says(format_args!("has moved to {location}"))));
        }
        while let Some(piece) = response.chunk().await.map_err(|error| self.unreachable(&error))? {
            body.extend_from_slice(&piece);
            if body.len() > LARGEST_ANSWER {
                return Err(self.strange("it is too long"));
            }
        }
        let answer = Answer { status, body: serde_json::from_slice(&body).unwrap_or_default() };
        match self.fault(status.as_u16(), &answer.body) {
            Error::Engine(_) => Ok(answer),
            Error::EngineKey(said) => {
                Err(Error::EngineKey(format!("{said} (asked for {})", response.url().path())))
            }
            error => Err(error),
        }
    }

    /// Sends a request that has to succeed, and parses its answer.
    pub async fn json<T: DeserializeOwned>(&self, request: RequestBuilder) -> Result<T, Error> {
        self.parse(self.send(request).await?)
    }

    /// Parses an answer that has to be a success.
    pub fn parse<T: DeserializeOwned>(&self, Answer { status, body }: Answer) -> Result<T, Error> {
        match (status.is_success(), &body) {
            (true, Value::Null) => Err(self.strange("it is no JSON")),
            (true, _) => serde_json::from_value(body).map_err(|error| self.strange(error)),
            (false, _) if reason(&body).is_none() => Err(self.strange(status)),
            (false, _) => Err(self.fault(status.as_u16(), &body)),
        }
    }

    /// The error for a status, with the reason that `body` gives.
    pub fn fault(&self, status: u16, body: &Value) -> Error {
        let why = reason(body).map(|reason| format!(": {reason}")).unwrap_or_default();
        match status {
            // So answers an index that is read-only for now, as on a full disk.
            403 if why.contains("cluster_block_exception") => {
                Error::EngineDown(self.says(format_args!("takes no writes{why}")))
            }
            401 | 403 => {
                let what = if self.key.is_some() { "refuses the key" } else { "wants a key" };
                Error::EngineKey(self.says(format_args!("{what}{why}")))
            }
            408 | 429 | 500.. => {
                Error::EngineDown(self.says(format_args!("answered {status}{why}")))
            }
            _ => Error::Engine(self.says(format_args!("answered {status}{why}"))),
        }
    }

    /// A sentence about the engine, as in "Meilisearch at URL is busy".
    pub fn says(&self, what: impl Display) -> String {
        format!("{} at {} {}", self.engine, self.server, self.without_key(what))
    }

    /// Some text of the engine's, fit to be shown. A proxy may repeat the key in its errors.
    pub fn without_key(&self, text: impl Display) -> String {
        let secret = self.login().map(|(_, password)| password);
        let secret = secret.or(self.key.as_ref().map(Secret::reveal)).filter(|it| !it.is_empty());
        let text = text.to_string();
        excerpt(&secret.map_or(text.clone(), |secret| text.replace(secret, "…")), 600).into()
    }

    pub fn strange(&self, why: impl Display) -> Error {
        let (server, engine, why) = (&self.server, self.engine, self.without_key(why));
        Error::Engine(format!("the answer from {server} is not that of {engine} ({why})"))
    }

    fn login(&self) -> Option<(&str, &str)> {
        self.key.as_ref().filter(|_| self.takes_passwords)?.reveal().split_once(':')
    }

    fn unreachable(&self, error: &reqwest::Error) -> Error {
        let cause = deepest_cause(error);
        match cause.downcast_ref::<rustls::Error>() {
            Some(tls) => {
                let why = lcc_outbound::explain(tls);
                Error::Engine(self.says(format_args!("gives no secure connection: {why}")))
            }
            None => Error::EngineDown(self.says(format_args!("cannot be reached: {cause}"))),
        }
    }
}

/// The explanation in an error of either engine.
pub fn reason(body: &Value) -> Option<String> {
    let error = &body["error"];
    match (error["type"].as_str(), error["reason"].as_str()) {
        (Some(kind), Some(reason)) => Some(format!("{reason} ({kind})")),
        _ => [&body["message"], &error["message"], error]
            .into_iter()
            .find_map(Value::as_str)
            .map(Into::into),
    }
}
