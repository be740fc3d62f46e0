//! The web pages. They all lie in one folder and link relatively, so they work under any path.

mod account;
mod actions;
mod login;
mod steps;

use askama::Template;
use axum::extract::State;
use axum::http::StatusCode;
use axum::response::Response;
use jiff::Timestamp;
use lcc_net::{Params, Problem, Routes, openapi::Page, page};
use utoipa_axum::routes;

use crate::{Config, Registrar};

pub fn routes() -> Routes<Registrar> {
    Routes::about("Pages")
        .with(routes!(home))
        .with(routes!(steps::register, steps::submit))
        .with(routes!(steps::recover))
        .with(routes!(steps::resume))
        .with(routes!(login::blank, login::submit))
        .with(routes!(account::show, actions::submit))
}

#[derive(Template)]
#[template(path = "home.html")]
struct Home<'a> {
    config: &'a Config,
}

/// The home page
#[utoipa::path(get, path = "/", security(()), responses(Page))]
async fn home(State(registrar): State<Registrar>) -> Response {
    page(StatusCode::OK, "Changed pages, without the crawl", &Home { config: &registrar.config })
}

/// A field as it was typed, to show it again beside an error.
fn text(form: &mut Params, name: &'static str) -> Result<String, Problem> {
    form.take(name).map(Option::unwrap_or_default)
}

/// A field that may be left empty.
fn optional<T, E: std::fmt::Display>(
    text: &str,
    parse: impl FnOnce(&str) -> Result<T, E>,
) -> Result<Option<T>, Problem> {
    (!text.is_empty()).then(|| parse(text)).transpose().map_err(Problem::bad_request)
}

fn status_of(error: Option<&Problem>) -> StatusCode {
    error.map_or(StatusCode::OK, |problem| problem.status)
}

pub fn minute(time: &Timestamp) -> String {
    time.strftime("%Y-%m-%d %H:%M UTC").to_string()
}

/// One word for a shell, in the commands that the pages offer for copying.
fn quoted(word: &str) -> String {
    format!("'{}'", word.replace('\'', r"'\''"))
}
