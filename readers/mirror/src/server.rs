//! Serves the site to its visitors. A path is only ever looked up in a release's list of files.

use std::sync::Arc;

use axum::extract::State;
use axum::http::{HeaderMap, StatusCode, Uri, header};
use axum::response::{IntoResponse, Response};
use axum::{Router, routing::get};
use jiff::Timestamp;
use lcc_io::At;
use lcc_model::time::http_date;
use lcc_pull::local::name::Name;

use crate::site::{Heard, Site};
use crate::tree::{File, Tree};
use crate::{cookie, layout::beside_folder, response};

pub fn routes(site: Arc<Site>) -> Router {
    let pages = Router::new().route("/", get(page)).route("/{*path}", get(page));
    pages.route("/readyz", get(readiness)).with_state(site)
}

/// While no upstream answers, all mirrors may be in the dark, and what they have must do.
async fn readiness(State(site): State<Arc<Site>>) -> Response {
    let live = site.live().map(|tree| tree.id);
    match &*site.heard.borrow() {
        Heard::Plan(plan) => match plan.installed.filter(|installed| Some(*installed) != live) {
            Some(installed) => unavailable(format!("behind release {}", installed.number)),
            None => "ready\n".into_response(),
        },
        Heard::Nothing if live.is_some() => "ready\n".into_response(),
        Heard::Nothing | Heard::NotYet => unavailable("the cache has not answered yet".into()),
    }
}

async fn page(State(site): State<Arc<Site>>, uri: Uri, request: HeaderMap) -> Response {
    let (provider, lifetime, now) =
        (site.options.provider, site.options.cookie_time, Timestamp::now());
    let pinned = cookie::read(provider, &request, now).filter(|_| !lifetime.is_zero());
    // Another release's file would be worse than none: a load balancer can try the next mirror.
    let tree = match pinned.map(|id| site.holdings.tree(id).ok_or(id)) {
        Some(Err(id)) => return unavailable(format!("this mirror lacks release {}", id.number)),
        Some(Ok(tree)) => Some(tree),
        None => site.live(),
    };
    let Some(tree) = tree else { return unavailable("no release is installed yet".into()) };

    let response = match find(&tree, &uri) {
        Found::File(file) => send(&site, tree.clone(), file, request).await,
        Found::Folder(location) => {
            (StatusCode::MOVED_PERMANENTLY, [(header::LOCATION, location)]).into_response()
        }
        Found::Nothing => (StatusCode::NOT_FOUND, "not found\n").into_response(),
    };
    let release = [("lcc-release", tree.id.number)];
    // What a browser has stored may be of another release, so it has to ask.
    let caching = (!lifetime.is_zero()).then_some([(header::CACHE_CONTROL, "private, no-cache")]);
    let cookie = (!lifetime.is_zero() && pinned.is_none())
        .then(|| [(header::SET_COOKIE, cookie::issue(provider, tree.id, lifetime, now))]);
    (release, caching, cookie, response).into_response()
}

enum Found {
    File(Arc<File>),
    /// The path lacks its final slash. The location is relative, and so stays on this site.
    Folder(String),
    Nothing,
}

/// The site is at `/`, and also at its prefix's path, where its own absolute links lead.
fn find(tree: &Tree, uri: &Uri) -> Found {
    let roots = ["/", tree.prefix.url().path()];
    let paths = || roots.iter().filter_map(|root| uri.path().strip_prefix(root));
    let file = |path: &str, query| {
        let name = Name::of_path(path, query);
        tree.file(&name).or_else(|| tree.file(&beside_folder(&name))).cloned()
    };
    if let Some(file) =
        paths().find_map(|path| file(path, uri.query()).or_else(|| file(path, None)))
    {
        return Found::File(file);
    }
    let folder = format!("{}/", uri.path());
    let mut indexes = roots.iter().filter_map(|root| file(folder.strip_prefix(root)?, None));
    if indexes.next().is_none() {
        return Found::Nothing;
    }
    let last = uri.path().rsplit('/').next().unwrap_or_default();
    Found::Folder(format!(
        "./{last}/{}",
        uri.query().map(|it| format!("?{it}")).unwrap_or_default()
    ))
}

async fn send(site: &Arc<Site>, tree: Arc<Tree>, file: Arc<File>, request: HeaderMap) -> Response {
    let modified = http_date(file.body.changed_at).map(|date| [(header::LAST_MODIFIED, date)]);
    let sent = site.blocking(move |_| {
        let File { name, mime, body, .. } = &*file;
        let (path, kind) = (tree.root.join(name), mime.with_charset(body.charset.as_deref()));
        Ok(response::of_file(&path, body.sha256, &kind, &request).at("use", path)?)
    });
    match sent.await {
        Ok(response) => (modified, response).into_response(),
        Err(error) => {
            tracing::error!(error = ?error.to_string(), "cannot serve a page");
            unavailable("this mirror cannot read the page".into())
        }
    }
}

fn unavailable(why: String) -> Response {
    let headers = [(header::RETRY_AFTER, "1"), (header::CACHE_CONTROL, "no-store")];
    (StatusCode::SERVICE_UNAVAILABLE, headers, why + "\n").into_response()
}
