//! Logging a provider in, and recognising it by its cookie.

use askama::Template;
use axum::extract::{FromRequestParts, State};
use axum::http::{HeaderMap, StatusCode, request::Parts};
use axum::response::{IntoResponse, Redirect, Response};
use lcc_catalog::Provider;
use lcc_model::{Secret, Sha256};
use lcc_net::{ClientIp, Form, Problem, Session, openapi::Page, openapi::PageForm, page};

use super::forms::text;
use crate::Registrar;

/// The page that asks for an id and a password.
#[derive(Template, Default)]
#[template(path = "login.html")]
struct Login {
    id: String,
    error: Option<Problem>,
}

/// A provider that is logged in. Anyone else is sent to the login page.
pub struct LoggedIn {
    pub provider: Provider,
    pub password_hash: Sha256,
    pub session: Session,
}

/// The providers' login page
#[utoipa::path(get, path = "/login", security(()), responses(Page))]
pub async fn blank() -> Response {
    page(StatusCode::OK, "Log in", &Login::default())
}

/// Log in with `id` and `password`
#[utoipa::path(post, path = "/login", security(()),
    request_body(content = inline(PageForm), content_type = "application/x-www-form-urlencoded"),
    responses(Page))]
pub async fn submit(
    State(registrar): State<Registrar>,
    ClientIp(from): ClientIp,
    headers: HeaderMap,
    Form(mut form): Form,
) -> Result<Response, Problem> {
    registrar.sessions.check_origin(&headers)?;
    let (id, password) = (text(&mut form, "id")?, Secret::new(&text(&mut form, "password")?));
    Ok(match registrar.passwords.authenticate(&id, &password, from).await.map_err(Problem::from) {
        Ok(provider) => {
            let cookie = registrar.sessions.log_in(&provider.id.to_string(), &password.hash());
            (cookie, Redirect::to("account")).into_response()
        }
        Err(problem) => {
            // A wrong password gets a 403, since a 401 would promise HTTP authentication.
            let is_wrong = problem.status == StatusCode::UNAUTHORIZED;
            let status = if is_wrong { StatusCode::FORBIDDEN } else { problem.status };
            page(status, "Log in", &Login { id, error: Some(problem) })
        }
    })
}

impl FromRequestParts<Registrar> for LoggedIn {
    type Rejection = Response;

    async fn from_request_parts(
        parts: &mut Parts,
        registrar: &Registrar,
    ) -> Result<Self, Response> {
        let stranger = || Redirect::to("login").into_response();
        let claim = registrar.sessions.claim(&parts.headers).ok_or_else(stranger)?;
        let id = claim.subject.parse().map_err(|_| stranger())?;
        let provider = registrar.query(move |handles| handles.providers.get(id)).await;
        let provider = provider.map_err(Problem::into_response)?.ok_or_else(stranger)?;
        let password_hash = provider.password_hash.ok_or_else(stranger)?;
        let session = registrar.sessions.verify(&claim, &password_hash).ok_or_else(stranger)?;
        Ok(Self { provider, password_hash, session })
    }
}
