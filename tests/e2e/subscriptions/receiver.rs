//! A subscriber's web server, which remembers what it is sent.

use std::collections::HashMap;
use std::{net::SocketAddr, sync::Arc};

use axum::body::Bytes;
use axum::extract::State;
use axum::http::{HeaderMap, Method, StatusCode, Uri};
use lcc_model::{Change, ChangePage};
use parking_lot::Mutex;
use serde_json::Value;
use tokio::net::TcpSocket;
use tokio_util::sync::CancellationToken;

use crate::world::until;

#[derive(Debug, Clone)]
pub struct Call {
    pub method: Method,
    pub uri: Uri,
    pub headers: HeaderMap,
    pub body: Bytes,
}

impl Call {
    pub fn json(&self) -> Value {
        serde_json::from_slice(&self.body).unwrap()
    }

    pub fn changes(&self) -> Vec<Change> {
        serde_json::from_slice::<ChangePage>(&self.body).unwrap().changes
    }

    pub fn query(&self) -> HashMap<String, String> {
        url::form_urlencoded::parse(self.uri.query().unwrap_or_default().as_bytes())
            .into_owned()
            .collect()
    }

    pub fn is_signed_with(&self, secret: &str) -> bool {
        let key = ring::hmac::Key::new(ring::hmac::HMAC_SHA256, secret.as_bytes());
        let tag = ring::hmac::sign(&key, &self.body);
        let hex: String = tag.as_ref().iter().map(|byte| format!("{byte:02x}")).collect();
        self.headers.get("x-hub-signature").is_some_and(|header| *header == format!("sha256={hex}"))
    }
}

/// The status of the answer, or `None` never to give one.
type Rule = fn(&Call) -> Option<u16>;

struct Log {
    rule: Rule,
    calls: Vec<(Call, Option<u16>)>,
}

pub struct Receiver {
    /// Keeps the port while nothing listens on it.
    socket: TcpSocket,
    log: Arc<Mutex<Log>>,
    stop: CancellationToken,
}

impl Receiver {
    pub fn start() -> Self {
        let receiver = Self::down();
        receiver.come_up();
        receiver
    }

    /// A receiver that refuses connections.
    pub fn down() -> Self {
        let socket = TcpSocket::new_v4().unwrap();
        socket.bind(([127, 0, 0, 1], 0).into()).and_then(|()| socket.set_reuseaddr(true)).unwrap();
        let log = Arc::new(Mutex::new(Log { rule: |_| Some(200), calls: Vec::new() }));
        Self { socket, log, stop: CancellationToken::new() }
    }

    pub fn come_up(&self) {
        let listener = lcc_net::Listener::bind(self.address()).unwrap();
        let routes = axum::Router::new().route("/{*path}", axum::routing::any(answer));
        let routes =
            routes.layer(axum::extract::DefaultBodyLimit::disable()).with_state(self.log.clone());
        tokio::spawn(lcc_net::http::serve(listener, routes, Vec::new(), self.stop.clone()));
    }

    fn address(&self) -> SocketAddr {
        self.socket.local_addr().unwrap()
    }

    pub fn url(&self, path: &str) -> String {
        format!("http://{}/{path}", self.address())
    }

    pub fn answer(&self, rule: Rule) {
        self.log.lock().rule = rule;
    }

    /// How many requests came, whatever became of them.
    pub fn attempts(&self) -> usize {
        self.log.lock().calls.len()
    }

    /// The requests that it answered with 200.
    pub fn taken(&self) -> Vec<Call> {
        let calls = &self.log.lock().calls;
        calls
            .iter()
            .filter(|(_, status)| *status == Some(200))
            .map(|(call, _)| call.clone())
            .collect()
    }

    /// Waits for the request with this index among those that were answered with 200.
    pub async fn call(&self, index: usize) -> Call {
        until("the receiver is called", async || self.taken().len() > index).await;
        self.taken().swap_remove(index)
    }

    /// What its webhook has taken, as in `put a.html`.
    pub fn changes(&self) -> Vec<String> {
        let line = |change: Change| {
            let op = if matches!(change, Change::Put(_)) { "put" } else { "delete" };
            format!("{op} {}", &change.url().web().unwrap().path()[1..])
        };
        self.taken().iter().flat_map(Call::changes).map(line).collect()
    }

    pub async fn gets(&self, change: &str) {
        until(change, async || self.changes().iter().any(|taken| taken == change)).await;
    }
}

impl Drop for Receiver {
    fn drop(&mut self) {
        self.stop.cancel();
    }
}

/// Agrees to any WebSub challenge.
async fn answer(
    State(log): State<Arc<Mutex<Log>>>,
    method: Method,
    uri: Uri,
    headers: HeaderMap,
    body: Bytes,
) -> (StatusCode, String) {
    let call = Call { method, uri, headers, body };
    let (challenge, status) = (call.query().remove("hub.challenge"), (log.lock().rule)(&call));
    log.lock().calls.push((call, status));
    match status {
        Some(status) => (StatusCode::from_u16(status).unwrap(), challenge.unwrap_or_default()),
        None => std::future::pending().await,
    }
}
