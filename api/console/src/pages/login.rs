//! Recognising the operator, by an admin token or by the cookie of a login.

use askama::Template;
use axum::extract::FromRequestParts;
use axum::http::{HeaderMap, StatusCode, Uri, request::Parts};
use axum::response::{IntoResponse, Redirect, Response};
use lcc_model::{ProviderId, Secret};
use lcc_net::pages::{Entries, Frame, LogOut, MenuItem, Session};
use lcc_net::{Params, Problem};

use super::{done, link::Link};
use crate::state::Console;

/// Each link of the menu, with the starts of the other paths that belong to it.
const MENU: [(&str, &str, &[&str]); 6] = [
    ("Overview", "operator", &[]),
    ("Providers", "operator/providers", &["operator/providers/"]),
    ("Changes", "operator/changes", &["operator/document", "operator/diff"]),
    ("Tokens", "operator/tokens", &[]),
    ("Subscriptions", "operator/subscriptions", &[]),
    ("Add a site", "operator/add", &[]),
];

/// The page that asks for an admin token.
#[derive(Template)]
#[template(path = "login.html")]
struct Login<'a> {
    root: &'a str,
    form: &'a Entries,
}

/// A request of the operator's. As an extractor, it answers anyone else with the login page.
pub struct Operator {
    pub console: Console,
    pub frame: Frame,
    /// `None` for a bearer token. That needs no form token, since no browser sends it on its own.
    pub session: Option<Session>,
}

impl Operator {
    /// `None` if the request has neither a bearer token nor a valid cookie.
    pub async fn recognise(
        console: &Console,
        uri: &Uri,
        headers: &HeaderMap,
    ) -> Result<Option<Self>, Problem> {
        let session = match lcc_auth::bearer(headers) {
            Some(secret) => console.tokens.require_admin(Some(secret)).await.map(|_| None)?,
            None => match session_of(console, headers).await? {
                None => return Ok(None),
                session => session,
            },
        };
        let here = uri.path().trim_start_matches('/');
        let is_front = console.handles.reader.is_front();
        let menu = MENU
            .iter()
            .filter(|(name, ..)| !is_front || matches!(*name, "Tokens" | "Subscriptions"));
        let menu = menu.map(|(name, path, others)| MenuItem {
            name,
            path,
            is_current: here == *path || others.iter().any(|start| here.starts_with(start)),
        });
        let log_out = session
            .as_ref()
            .map(|it| LogOut { path: "operator", form_token: it.form_token.clone() });
        let frame = Frame {
            menu: menu.collect(),
            log_out,
            done: done::message(&query_of(uri)),
            ..Frame::at(uri)
        };
        Ok(Some(Self { console: console.clone(), frame, session }))
    }

    /// The address of a page, whose `path` follows `operator`.
    pub fn link(&self, path: &str) -> Link {
        Link::new(&self.frame.root, path)
    }

    pub fn provider_link(&self, id: &ProviderId) -> Link {
        self.link(&format!("/providers/{id}"))
    }

    /// The address of the page that asks before an `action` on a provider.
    pub fn ask(&self, action: &str, id: &ProviderId) -> Link {
        self.link("/confirm").with("do", action).with("provider", id)
    }

    pub fn form_token(&self) -> &str {
        self.session.as_ref().map_or("", |session| &session.form_token)
    }
}

impl FromRequestParts<Console> for Operator {
    type Rejection = Response;

    async fn from_request_parts(parts: &mut Parts, console: &Console) -> Result<Self, Response> {
        let operator = Self::recognise(console, &parts.uri, &parts.headers).await;
        operator.map_err(Problem::into_response)?.ok_or_else(|| {
            let (query, mut form) = (query_of(&parts.uri), Entries::default());
            let wanted = parts.uri.path_and_query().filter(|_| !query.has("done"));
            form.fill("next", wanted.map(|it| it.as_str().trim_start_matches('/')));
            let done = done::message(&query).filter(|_| query.get("done") == "log-out");
            show(&Frame { done, ..Frame::at(&parts.uri) }, &form)
        })
    }
}

async fn session_of(console: &Console, headers: &HeaderMap) -> Result<Option<Session>, Problem> {
    let Some(claim) = console.logins.sessions.claim(headers) else { return Ok(None) };
    match console.tokens.admin_hash(claim.subject.clone()).await? {
        Some(hash) => console.logins.verify(&claim, &hash).await,
        None => Ok(None),
    }
}

fn query_of(uri: &Uri) -> Entries {
    Entries::of(Params::parse(uri.query().unwrap_or_default().as_bytes()))
}

/// The login page. It has the status 401 unless the cache itself has failed.
pub fn show(frame: &Frame, form: &Entries) -> Response {
    let page = frame.show_form("Operator", &Login { root: &frame.root, form }, form);
    if page.status().is_server_error() {
        page
    } else {
        (StatusCode::UNAUTHORIZED, page).into_response()
    }
}

/// Logs in with the form's token, and goes on to the page that was wanted.
pub async fn log_in(console: &Console, headers: &HeaderMap, form: Entries) -> Response {
    let secret = Secret::new(form.get("token"));
    match console.tokens.require_admin(Some(secret.clone())).await {
        Ok(token) => {
            let is_ours = |next: &&str| {
                next.starts_with("operator") && next.bytes().all(|it| it.is_ascii_graphic())
            };
            let next = Some(form.get("next")).filter(is_ours).unwrap_or("operator");
            (
                console.logins.sessions.as_seen_from(headers).log_in(&token.name, &secret.hash()),
                Redirect::to(next),
            )
                .into_response()
        }
        Err(problem) => {
            // The page itself says how to get one.
            let problem = match problem.status.is_client_error() {
                true => Problem::new(problem.status, "this is no admin token of this cache"),
                false => problem,
            };
            show(&Frame::default(), &form.with_problem(problem.beside("token")))
        }
    }
}
