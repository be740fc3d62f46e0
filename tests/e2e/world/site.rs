//! A web site on loopback that does what a test tells it to, and remembers what it was asked.

use std::collections::{HashMap, VecDeque};
use std::{net::SocketAddr, sync::Arc, time::Instant};

use axum::extract::{Request, State};
use axum::http::{HeaderMap, HeaderName, StatusCode};
use axum::response::{IntoResponse, Response};
use parking_lot::Mutex;
use tokio_util::sync::{CancellationToken, DropGuard};

use super::until;

/// An answer that the site gives.
#[derive(Debug, Clone)]
pub struct Page {
    status: u16,
    headers: HeaderMap,
    body: Vec<u8>,
}

impl Page {
    pub fn html(body: impl Into<Vec<u8>>) -> Self {
        Self { body: body.into(), ..Self::status(200) }.header("content-type", "text/html")
    }

    pub fn status(status: u16) -> Self {
        Self { status, headers: HeaderMap::new(), body: Vec::new() }
    }

    pub fn with_status(self, status: u16) -> Self {
        Self { status, ..self }
    }

    pub fn header(mut self, name: &'static str, value: &str) -> Self {
        self.headers.insert(HeaderName::from_static(name), value.parse().unwrap());
        self
    }
}

/// A request that the site has received.
#[derive(Debug, Clone)]
pub struct Visit {
    /// The path with its query, and without the first `/`.
    pub path: String,
    pub headers: HeaderMap,
    pub body: Vec<u8>,
    pub at: Instant,
}

type Generator = Box<dyn Fn(&str) -> Option<Page> + Send>;

#[derive(Default)]
struct Contents {
    /// The answers still to give for each path. The last one is repeated.
    pages: HashMap<String, VecDeque<Page>>,
    /// What answers for any other path. Without it, or its answer, that is a 404.
    otherwise: Option<Generator>,
    gates: HashMap<String, CancellationToken>,
    visits: Vec<Visit>,
    at_once: usize,
    most_at_once: usize,
}

/// The running web server. Dropping it stops the server.
pub struct Site {
    address: SocketAddr,
    contents: Arc<Mutex<Contents>>,
    _running: DropGuard,
}

/// Keeps the requests for one path waiting, until it is released or dropped.
pub struct Gate<'a> {
    site: &'a Site,
    path: String,
    before: usize,
    closed: DropGuard,
}

impl Site {
    pub async fn start() -> Self {
        Self::start_at(([127, 0, 0, 1], 0).into()).await
    }

    pub async fn start_at(address: SocketAddr) -> Self {
        let listener = lcc_net::Listener::bind(address).unwrap();
        let (address, contents, stop) =
            (listener.address().unwrap(), Arc::default(), CancellationToken::new());
        let any = axum::routing::any(answer);
        let router = axum::Router::new()
            .route("/", any.clone())
            .route("/{*path}", any)
            .with_state(Arc::clone(&contents));
        tokio::spawn(lcc_net::http::serve(listener, router, Vec::new(), stop.clone()));
        Self { address, contents, _running: stop.drop_guard() }
    }

    pub fn address(&self) -> SocketAddr {
        self.address
    }

    pub fn url(&self, path: &str) -> String {
        format!("http://{}/{path}", self.address)
    }

    pub fn put(&self, path: &str, body: impl Into<Vec<u8>>) {
        self.serve(path, [Page::html(body)]);
    }

    /// Gives these answers in turn, and then the last one for ever.
    pub fn serve(&self, path: &str, answers: impl IntoIterator<Item = Page>) {
        self.contents.lock().pages.insert(path.into(), answers.into_iter().collect());
    }

    pub fn remove(&self, path: &str) {
        self.contents.lock().pages.remove(path);
    }

    /// Makes up the answer for each path that has no page.
    pub fn otherwise(&self, answer: impl Fn(&str) -> Option<Page> + Send + 'static) {
        self.contents.lock().otherwise = Some(Box::new(answer));
    }

    /// Publishes `0` to `count - 1`, and returns their entries for a set.
    pub fn put_many(&self, count: usize) -> String {
        let mut entries = String::new();
        for path in (0..count).map(|n| n.to_string()) {
            self.put(&path, format!("page {path}"));
            entries += &super::update(&path);
        }
        entries
    }

    /// Keeps the requests for `path` waiting, until the gate is released.
    pub fn hold(&self, path: &str) -> Gate<'_> {
        let open = CancellationToken::new();
        self.contents.lock().gates.insert(path.into(), open.clone());
        Gate {
            site: self,
            path: path.into(),
            before: self.visits(path).len(),
            closed: open.drop_guard(),
        }
    }

    pub fn visits(&self, path: &str) -> Vec<Visit> {
        self.contents.lock().visits.iter().filter(|visit| visit.path == path).cloned().collect()
    }

    /// The paths that were requested, in order, without robots.txt.
    pub fn requests(&self) -> Vec<String> {
        self.contents
            .lock()
            .visits
            .iter()
            .map(|visit| visit.path.clone())
            .filter(|path| path != "robots.txt")
            .collect()
    }

    /// The largest number of requests that were open at the same time.
    pub fn most_at_once(&self) -> usize {
        self.contents.lock().most_at_once
    }
}

impl Gate<'_> {
    /// Waits until a request has reached the gate.
    pub async fn requested(&self) {
        until("the held page is requested", async || {
            self.site.visits(&self.path).len() > self.before
        })
        .await;
    }

    pub fn release(self) {}

    /// Keeps the gate closed without borrowing the site.
    pub fn detach(self) -> DropGuard {
        self.closed
    }
}

async fn answer(State(contents): State<Arc<Mutex<Contents>>>, request: Request) -> Response {
    let (request, body) = request.into_parts();
    let path = request.uri.path_and_query().unwrap().as_str()[1..].to_owned();
    let body = axum::body::to_bytes(body, usize::MAX).await.unwrap_or_default().to_vec();
    let (page, gate) = {
        let contents = &mut *contents.lock();
        contents.visits.push(Visit {
            path: path.clone(),
            headers: request.headers.clone(),
            body,
            at: Instant::now(),
        });
        contents.at_once += 1;
        contents.most_at_once = contents.most_at_once.max(contents.at_once);
        let answers = contents.pages.get_mut(&path);
        let page = answers
            .and_then(|all| if all.len() > 1 { all.pop_front() } else { all.front().cloned() });
        let page = page.or_else(|| contents.otherwise.as_ref()?(&path));
        (page.unwrap_or(Page::status(404)), contents.gates.get(&path).cloned())
    };
    match gate {
        Some(gate) => gate.cancelled().await,
        None => tokio::task::yield_now().await,
    }
    contents.lock().at_once -= 1;

    if page
        .headers
        .get("etag")
        .is_some_and(|etag| request.headers.get("if-none-match") == Some(etag))
    {
        return StatusCode::NOT_MODIFIED.into_response();
    }
    (StatusCode::from_u16(page.status).unwrap(), page.headers, axum::body::Body::from(page.body))
        .into_response()
}
