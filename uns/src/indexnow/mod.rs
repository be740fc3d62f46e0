//! IndexNow: pings that prove their right by a key file on the site.
//!
//! A ping is on disk when it gets its 200 or 202: in the queue if its key is good, and otherwise
//! in a file that waits for the key. Once its key is good, `forward` passes it on to other endpoints.

mod config;
mod delivery;
mod forward;
mod handler;
mod keys;
mod ping;
mod ping_files;

use std::sync::Arc;

use axum::extract::State;
use axum::http::StatusCode;
use lcc_bot::Bot;
use lcc_net::{ClientIp, JsonBody, Params, Problem, Query, Routes, openapi::OpenApi};
use tokio_util::sync::CancellationToken;
use utoipa_axum::routes;

pub use self::config::Config;
use self::{handler::PingHandler, ping::RawPing};
use crate::Intake;

/// The size limit of a ping for many URLs.
const LARGEST_BODY: usize = 8 << 20;

/// The routes of IndexNow. This also takes up the pings that an earlier run held.
pub async fn routes(
    config: Config,
    intake: Intake,
    bot: Bot,
    stop: CancellationToken,
) -> lcc_store::Result<Routes> {
    Ok(handlers().with_state(PingHandler::open(config, intake, bot, stop).await?))
}

pub(crate) fn description() -> OpenApi {
    handlers().into_description()
}

fn handlers() -> Routes<Arc<PingHandler>> {
    Routes::about("Notifying").with(routes!(one, many)).with_alias("/IndexNow", routes!(one, many))
}

lcc_net::query! {
    /// A ping for one URL, before any check.
    struct PingQuery {
        #[param(value_type = lcc_model::WebUrl)]
        url: String,
        key: String,
        /// Without it, `/KEY.txt`
        key_location as "keyLocation": Option<String>,
        host: Option<String>,
    }
}

/// True if a ping is marked as one that must not be passed on. The mark needs no value.
fn has_noreping(query: &mut Params) -> bool {
    !query.take_field::<String>("noreping").all().is_empty()
}

/// An IndexNow ping for one URL
#[utoipa::path(get, path = "/indexnow", security(()),
    params(PingQuery, ("noreping" = Option<String>, Query, description = "With it, the ping is not passed on")),
    responses(
        (status = 200, description = "The key is good, and the ping is on disk"),
        (status = 202, description = "The ping is on disk, and waits for its key"),
    ))]
async fn one(
    State(handler): State<Arc<PingHandler>>,
    ClientIp(from): ClientIp,
    Query(mut query): Query,
) -> Result<StatusCode, Problem> {
    let PingQuery { url, key, key_location, host } = PingQuery::take(&mut query)?;
    let noreping = has_noreping(&mut query);
    query.finish()?;
    let raw = RawPing { url_list: vec![url], key, key_location, host };
    handler.take(raw, noreping, from).await
}

/// An IndexNow ping for many URLs
#[utoipa::path(post, path = "/indexnow", security(()), request_body = inline(RawPing),
    params(("noreping" = Option<String>, Query, description = "With it, the ping is not passed on")),
    responses(
        (status = 200, description = "The key is good, and the ping is on disk"),
        (status = 202, description = "The ping is on disk, and waits for its key"),
    ))]
async fn many(
    State(handler): State<Arc<PingHandler>>,
    ClientIp(from): ClientIp,
    Query(mut query): Query,
    JsonBody(raw): JsonBody<RawPing, LARGEST_BODY>,
) -> Result<StatusCode, Problem> {
    handler.take(raw, has_noreping(&mut query), from).await
}
