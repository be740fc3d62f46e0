//! The web pages. They all lie in one folder and link relatively, so they work under any path.

mod account;
mod actions;
mod forms;
mod login;
mod steps;

use askama::Template;
use axum::extract::State;
use axum::http::StatusCode;
use axum::response::Response;
use lcc_net::{Routes, openapi::Page, page};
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

/// The page at `/`.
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
