//! The two steps as web pages.

use askama::Template;
use axum::extract::State;
use axum::http::StatusCode;
use axum::response::Response;
use axum::{Router, routing::get};
use lcc_model::{Prefix, ProviderId, Secret, WebUrl};
use lcc_net::{ClientIp, Form, Params, Problem, page};

use crate::{Config, Registrar};

pub fn routes() -> Router<Registrar> {
    Router::new().route("/", get(home)).route("/register", get(blank).post(submit))
}

#[derive(Template)]
#[template(path = "home.html")]
struct Home<'a> {
    config: &'a Config,
}

#[derive(Template, Default)]
#[template(path = "begin.html")]
struct Begin {
    url_prefix: String,
    email: String,
    error: Option<String>,
}

/// The catalog has only hashes of these, so the form carries them from one step to the next.
#[derive(Template)]
#[template(path = "verify.html")]
struct Verify {
    id: ProviderId,
    password: String,
    secret: String,
    secret_url: String,
    expires_at: String,
    error: Option<String>,
}

#[derive(Template)]
#[template(path = "registered.html")]
struct Registered<'a> {
    id: ProviderId,
    password: &'a str,
    prefix: Prefix,
    config: &'a Config,
}

async fn home(State(registrar): State<Registrar>) -> Response {
    page(StatusCode::OK, "Changed pages, without the crawl", &Home { config: registrar.config() })
}

async fn blank() -> Response {
    Begin::default().show(StatusCode::OK)
}

async fn submit(
    State(registrar): State<Registrar>,
    ClientIp(from): ClientIp,
    Form(mut form): Form,
) -> Result<Response, Problem> {
    match form.take("id")? {
        None => Begin::read(&mut form)?.submit(&registrar, from).await,
        Some(id) => Verify::read(id, &mut form)?.submit(&registrar, from).await,
    }
}

fn text(form: &mut Params, name: &'static str) -> Result<String, Problem> {
    form.take(name).map(Option::unwrap_or_default)
}

impl Begin {
    fn read(form: &mut Params) -> Result<Self, Problem> {
        Ok(Self { url_prefix: text(form, "url_prefix")?, email: text(form, "email")?, error: None })
    }

    fn show(&self, status: StatusCode) -> Response {
        page(status, "Register a site", self)
    }

    async fn submit(
        self,
        registrar: &Registrar,
        from: std::net::IpAddr,
    ) -> Result<Response, Problem> {
        let email = Some(self.email.clone()).filter(|email| !email.is_empty());
        let ticket = async {
            registrar
                .begin(self.url_prefix.parse().map_err(Problem::bad_request)?, email, from)
                .await
        };
        Ok(match ticket.await {
            Err(problem) => Self { error: Some(problem.detail), ..self }.show(problem.status),
            Ok(ticket) => Verify {
                id: ticket.id,
                password: ticket.password.reveal().into(),
                secret: ticket.secret.reveal().into(),
                secret_url: ticket.secret_url.to_string(),
                expires_at: ticket.expires_at.strftime("%Y-%m-%d %H:%M UTC").to_string(),
                error: None,
            }
            .show(StatusCode::OK),
        })
    }
}

impl Verify {
    fn read(id: ProviderId, form: &mut Params) -> Result<Self, Problem> {
        Ok(Self {
            id,
            password: text(form, "password")?,
            secret: text(form, "secret")?,
            secret_url: text(form, "secret_url")?,
            expires_at: text(form, "expires_at")?,
            error: None,
        })
    }

    fn show(&self, status: StatusCode) -> Response {
        page(status, "Prove that the site is yours", self)
    }

    async fn submit(
        self,
        registrar: &Registrar,
        from: std::net::IpAddr,
    ) -> Result<Response, Problem> {
        let verified = async {
            let file: WebUrl = self.secret_url.parse().map_err(Problem::bad_request)?;
            registrar.verify(self.id, Secret::new(&self.password), Some(file), from).await
        };
        Ok(match verified.await {
            Err(problem) => Self { error: Some(problem.detail), ..self }.show(problem.status),
            Ok(prefix) => {
                let done = Registered {
                    id: self.id,
                    password: &self.password,
                    prefix,
                    config: registrar.config(),
                };
                page(StatusCode::OK, "The site is registered", &done)
            }
        })
    }
}
