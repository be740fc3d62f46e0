//! The web pages. They all lie in one folder and link relatively, so they work under any path.
//!
//! - `step_one` and `step_two` register a site, and `kept_tickets` lets a browser come back to them.
//! - `account` is the provider's page, behind `login`. Its forms go to `actions`, and `look_up`
//!   answers its question about a URL.
//! - `commands` and `instructions` are the parts that several pages show.

mod account;
mod actions;
mod commands;
mod instructions;
mod kept_tickets;
mod login;
mod look_up;
mod step_one;
mod step_two;

use askama::Template;
use axum::extract::State;
use axum::http::HeaderMap;
use axum::response::Response;
use lcc_catalog::Registration;
use lcc_net::{Routes, openapi::Page, pages::Frame};
use utoipa_axum::routes;

use crate::{Config, Registrar};

pub fn routes() -> Routes<Registrar> {
    Routes::about("Pages")
        .with(routes!(home))
        .with(routes!(step_one::register, step_one::submit))
        .with(routes!(step_one::recover))
        .with(routes!(step_two::resume))
        .with(routes!(login::blank, login::submit))
        .with(routes!(account::show, actions::submit))
}

/// The page at `/`.
#[derive(Template)]
#[template(path = "home.html")]
struct Home<'a> {
    config: &'a Config,
    unfinished: Vec<Registration>,
}

/// The home page
#[utoipa::path(get, path = "/", security(()), responses(Page))]
async fn home(State(registrar): State<Registrar>, headers: HeaderMap) -> Response {
    let unfinished = kept_tickets::unfinished(&registrar, &headers).await;
    Frame::default()
        .show("Changed pages, without the crawl", &Home { config: &registrar.config, unfinished })
}
