//! IndexNow: pings that prove their right by a key file on the site.
//!
//! A ping with a good key is as durable as a set when it gets its 200. Until its key has been
//! found, its URLs are held in memory, which 202 says.

mod delivery;
mod keys;
mod ping;

use std::{net::IpAddr, sync::Arc, time::Duration};

use axum::extract::State;
use axum::http::StatusCode;
use lcc_bot::Bot;
use lcc_net::{ClientIp, JsonBody, Problem, Query, Routes, openapi::OpenApi};
use lcc_store::Quota;
use tokio_util::sync::CancellationToken;
use utoipa_axum::routes;

use self::delivery::Delivery;
use self::keys::{Admission, Keys, Verdict};
use self::ping::{Ping, Written};
use crate::Intake;

const LARGEST_BODY: usize = 8 << 20;
/// How long a ping waits for the check of its key, before it is answered 202.
const PATIENCE: Duration = Duration::from_secs(2);

#[derive(Debug, Clone)]
pub struct Config {
    /// What a provider gets that a ping creates. `None` if pings create none.
    pub new_providers: Option<Quota>,
    /// For each provider.
    pub urls_per_hour: u32,
    /// How long URLs wait for their key file to appear.
    pub hold: Duration,
}

struct Shared {
    keys: Keys,
    delivery: Delivery,
    max_url_length: usize,
    stop: CancellationToken,
}

pub fn routes(config: Config, intake: Intake, bot: Bot, stop: CancellationToken) -> Routes {
    let shared = Shared {
        keys: Keys::new(bot, config.hold),
        max_url_length: intake.config.max_url_length,
        delivery: Delivery::new(&config, intake),
        stop,
    };
    handlers().with_state(Arc::new(shared))
}

pub(crate) fn description() -> OpenApi {
    handlers().into_description()
}

fn handlers() -> Routes<Arc<Shared>> {
    Routes::about("Notifying").with(routes!(one, many)).with_alias("/IndexNow", routes!(one, many))
}

/// An IndexNow ping for one URL
#[utoipa::path(get, path = "/indexnow", security(()),
    params(
        ("url" = lcc_model::WebUrl, Query),
        ("key" = String, Query),
        ("keyLocation" = Option<String>, Query, description = "Without it, `/KEY.txt`"),
        ("host" = Option<String>, Query),
    ),
    responses(
        (status = 200, description = "The key is good, and the ping is on disk"),
        (status = 202, description = "The key has yet to be checked"),
    ))]
async fn one(
    State(shared): State<Arc<Shared>>,
    ClientIp(from): ClientIp,
    Query(mut query): Query,
) -> Result<StatusCode, Problem> {
    let written = Written {
        url_list: vec![query.require("url")?],
        key: query.require("key")?,
        key_location: query.take("keyLocation")?,
        host: query.take("host")?,
    };
    query.finish()?;
    shared.take(written, from).await
}

/// An IndexNow ping for many URLs
#[utoipa::path(post, path = "/indexnow", security(()), request_body = inline(Written),
    responses(
        (status = 200, description = "The key is good, and the ping is on disk"),
        (status = 202, description = "The key has yet to be checked"),
    ))]
async fn many(
    State(shared): State<Arc<Shared>>,
    ClientIp(from): ClientIp,
    JsonBody(written): JsonBody<Written, LARGEST_BODY>,
) -> Result<StatusCode, Problem> {
    shared.take(written, from).await
}

impl Shared {
    async fn take(self: Arc<Self>, written: Written, from: IpAddr) -> Result<StatusCode, Problem> {
        let Ping { key, urls } = written.check(self.max_url_length)?;
        let mut verdicts = match self.keys.admit(&key, &urls, from)? {
            Admission::Proved(scope) => {
                return self.delivery.deliver(scope, urls).await.map(|()| StatusCode::OK);
            }
            Admission::Held(verdicts) => verdicts,
            Admission::First(verdicts) => {
                let shared = self.clone();
                tokio::spawn(self.stop.clone().run_until_cancelled_owned(async move {
                    let deliver = |scope, urls| shared.delivery.deliver(scope, urls);
                    shared.keys.investigate(key, deliver).await;
                }));
                verdicts
            }
        };
        let failed_before = matches!(*verdicts.borrow(), Verdict::Failed(_));
        // Without news in time, the last verdict stands.
        tokio::time::timeout(PATIENCE, verdicts.changed()).await.ok();
        match verdicts.borrow().clone() {
            Verdict::Delivered(outcome) => outcome.map(|()| StatusCode::OK),
            Verdict::Failed(why) if failed_before => Err(Problem::new(
                StatusCode::FORBIDDEN,
                format_args!("the key is not valid: {why}"),
            )),
            Verdict::Failed(_) | Verdict::Unchecked => Ok(StatusCode::ACCEPTED),
        }
    }
}
