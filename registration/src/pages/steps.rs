//! The two steps as web pages.

use std::net::IpAddr;

use askama::Template;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use axum::response::Response;
use lcc_model::{Prefix, Secret};
use lcc_net::{ClientIp, Form, Params, Problem, openapi::Page, openapi::PageForm, page};

use super::forms::{optional, status_of, text};
use crate::{Config, Registrar, claim::Request, ticket::Ticket, time::minute};

/// The form of step one.
#[derive(Template, Default)]
#[template(path = "begin.html")]
struct Begin {
    lost_password: bool,
    /// True if the page says that registration is closed.
    closed: bool,
    url_prefix: String,
    provider: String,
    email: String,
    error: Option<Problem>,
}

/// The form of step two. The catalog has only hashes of the ticket, so the form carries it from one
/// step to the next. Without a secret, the page asks for the id and password, for someone who comes
/// back later.
#[derive(Template, Default)]
#[template(path = "verify.html")]
pub struct Verify {
    id: String,
    password: String,
    secret: String,
    pub secret_url: String,
    expires_at: String,
    mail: Option<String>,
    /// Takes the password's place for a provider that is logged in.
    pub form_token: Option<String>,
    pub error: Option<Problem>,
}

/// The page after step two, which shows how to send a first set.
#[derive(Template)]
#[template(path = "registered.html")]
struct Registered<'a> {
    id: &'a str,
    password: &'a str,
    prefix: Prefix,
    config: &'a Config,
}

/// The page that registers a site
#[utoipa::path(get, path = "/register", security(()), responses(Page))]
pub async fn register(State(registrar): State<Registrar>) -> Response {
    Begin { closed: !registrar.config.open, ..Begin::default() }.show()
}

/// The page that replaces a lost password
#[utoipa::path(get, path = "/recover", security(()), responses(Page))]
pub async fn recover() -> Response {
    Begin { lost_password: true, ..Begin::default() }.show()
}

/// The page that finishes an earlier registration
#[utoipa::path(get, path = "/verify", security(()), responses(Page))]
pub async fn resume() -> Response {
    Verify::default().show()
}

/// The forms of both steps
#[utoipa::path(post, path = "/register", security(()),
    request_body(content = inline(PageForm), content_type = "application/x-www-form-urlencoded"),
    responses(Page))]
pub async fn submit(
    State(registrar): State<Registrar>,
    ClientIp(from): ClientIp,
    headers: HeaderMap,
    Form(mut form): Form,
) -> Result<Response, Problem> {
    registrar.sessions.check_origin(&headers)?;
    let verify = Verify::read(&mut form)?;
    Ok(if verify.id.is_empty() {
        Begin::read(&mut form)?.submit(&registrar, from).await
    } else {
        verify.submit(&registrar, from).await
    })
}

impl Begin {
    fn read(form: &mut Params) -> Result<Self, Problem> {
        Ok(Self {
            lost_password: form.take("lost_password")?.unwrap_or(false),
            url_prefix: text(form, "url_prefix")?,
            provider: text(form, "provider")?,
            email: text(form, "email")?,
            ..Self::default()
        })
    }

    fn show(&self) -> Response {
        let title = if self.lost_password { "Replace a lost password" } else { "Register a site" };
        page(status_of(self.error.as_ref()), title, self)
    }

    async fn submit(self, registrar: &Registrar, from: IpAddr) -> Response {
        let ticket = async {
            let id = optional(&self.provider, str::parse)?;
            let request =
                if self.lost_password { Request::LostPassword(id) } else { Request::NewProvider };
            let prefix = self.url_prefix.parse().map_err(Problem::bad_request)?;
            registrar.begin(request, prefix, Some(&self.email), from).await
        };
        match ticket.await {
            Ok(ticket) => Verify::of(ticket).show(),
            Err(problem) => Self { error: Some(problem), ..self }.show(),
        }
    }
}

impl Verify {
    pub fn of(ticket: Ticket) -> Self {
        Self {
            id: ticket.id.to_string(),
            password: ticket.password.as_ref().map_or("", Secret::reveal).into(),
            secret: ticket.secret.reveal().into(),
            secret_url: ticket.secret_url.to_string(),
            expires_at: minute(&ticket.expires_at),
            mail: ticket.mail,
            ..Self::default()
        }
    }

    pub fn read(form: &mut Params) -> Result<Self, Problem> {
        Ok(Self {
            id: text(form, "id")?,
            password: text(form, "password")?,
            secret: text(form, "secret")?,
            secret_url: text(form, "secret_url")?,
            expires_at: text(form, "expires_at")?,
            ..Self::default()
        })
    }

    pub fn show(&self) -> Response {
        page(status_of(self.error.as_ref()), "Prove that the site is yours", self)
    }

    /// A shell command that writes the secret's file.
    fn command(&self) -> String {
        let name = self.secret_url.rsplit('/').next().unwrap_or_default();
        format!("echo {} > {}", quoted(&self.secret), quoted(name))
    }

    async fn submit(self, registrar: &Registrar, from: IpAddr) -> Response {
        let verified = async {
            let id = self.id.parse().map_err(Problem::bad_request)?;
            let file = optional(&self.secret_url, str::parse)?;
            registrar.verify(id, &Secret::new(&self.password), file, from).await
        };
        match verified.await {
            Ok(prefix) => {
                let (id, password, config) = (&self.id, &self.password, &registrar.config);
                page(
                    StatusCode::OK,
                    "The site is registered",
                    &Registered { id, password, prefix, config },
                )
            }
            Err(problem) => Self { error: Some(problem), ..self }.show(),
        }
    }
}

impl Registered<'_> {
    fn example_set(&self) -> String {
        serde_json::json!({"urlprefix": self.prefix, "urls": [{"c": "index.html"}]}).to_string()
    }
}

/// One word for a shell, in the commands that the pages offer for copying.
fn quoted(word: &str) -> String {
    format!("'{}'", word.replace('\'', r"'\''"))
}
