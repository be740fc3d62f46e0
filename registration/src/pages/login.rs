//! Logging a provider in, and recognising it by its cookie.

use askama::Template;
use axum::extract::{FromRequestParts, State};
use axum::http::{HeaderMap, StatusCode, request::Parts};
use axum::response::{IntoResponse, Redirect, Response};
use lcc_catalog::Provider;
use lcc_model::{Secret, Sha256};
use lcc_net::openapi::{Page, PageForm};
use lcc_net::pages::{Entries, Frame, Session};
use lcc_net::{ClientIp, Form, Problem, Query};

use crate::Registrar;

/// The page that asks for an id and a password.
#[derive(Template)]
#[template(path = "login.html")]
struct Login<'a> {
    form: &'a Entries,
}

/// A provider that is logged in. Anyone else is sent to the login page.
pub struct LoggedIn {
    pub provider: Provider,
    pub password_hash: Sha256,
    pub session: Session,
}

/// The providers' login page
#[utoipa::path(get, path = "/login", security(()), responses(Page))]
pub async fn blank(Query(query): Query) -> Response {
    let query = Entries::of(query);
    if query.get("done") == "nothing" {
        let form = query.with_problem(Problem::new(
            StatusCode::FORBIDDEN,
            "your login has ended, so nothing was done",
        ));
        return Frame::default().show_form("Log in", &Login { form: &form }, &form);
    }
    let done = (query.get("done") == "log-out").then(|| "You are logged out.".into());
    Frame { done, ..Frame::default() }.show("Log in", &Login { form: &query })
}

/// Log in with `id` and `password`
#[utoipa::path(post, path = "/login", security(()),
    request_body(content = inline(PageForm), content_type = "application/x-www-form-urlencoded"),
    responses(Page))]
pub async fn submit(
    State(registrar): State<Registrar>,
    ClientIp(from): ClientIp,
    headers: HeaderMap,
    Form(form): Form,
) -> Result<Response, Problem> {
    let (sessions, form) = (&registrar.logins.sessions, Entries::of(form));
    sessions.check_origin(&headers)?;
    let password = Secret::new(form.get("password"));
    let mut problem = match registrar.passwords.authenticate(form.get("id"), &password, from).await
    {
        Ok(provider) => {
            let cookie =
                sessions.as_seen_from(&headers).log_in(&provider.id.to_string(), &password.hash());
            return Ok((cookie, Redirect::to("account")).into_response());
        }
        Err(refusal) => Problem::from(refusal),
    };
    // A wrong password gets a 403, since a 401 would promise HTTP authentication.
    if problem.status == StatusCode::UNAUTHORIZED {
        problem.status = StatusCode::FORBIDDEN;
    }
    let form = form.with_problem(problem.beside("password"));
    Ok(Frame::default().show_form("Log in", &Login { form: &form }, &form))
}

impl LoggedIn {
    async fn recognise(
        registrar: &Registrar,
        headers: &HeaderMap,
    ) -> Result<Option<Self>, Problem> {
        let Some(claim) = registrar.logins.sessions.claim(headers) else { return Ok(None) };
        let Ok(id) = claim.subject.parse() else { return Ok(None) };
        let provider = registrar.query(move |handles| handles.providers.get(id)).await?;
        let Some(provider @ Provider { password_hash: Some(password_hash), .. }) = provider else {
            return Ok(None);
        };
        let session = registrar.logins.verify(&claim, &password_hash).await?;
        Ok(session.map(|session| Self { provider, password_hash, session }))
    }
}

impl FromRequestParts<Registrar> for LoggedIn {
    type Rejection = Response;

    async fn from_request_parts(
        parts: &mut Parts,
        registrar: &Registrar,
    ) -> Result<Self, Response> {
        let found =
            Self::recognise(registrar, &parts.headers).await.map_err(Problem::into_response)?;
        let login = if parts.method.is_safe() { "login" } else { "login?done=nothing" };
        found.ok_or_else(|| Redirect::to(login).into_response())
    }
}
