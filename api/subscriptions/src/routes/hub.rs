//! `/websub`: the hub. A request is answered first, and takes effect once its callback agrees.

use std::{net::IpAddr, sync::Arc, time::Duration};

use axum::extract::State;
use axum::http::{HeaderMap, StatusCode, header};
use lcc_catalog::Token;
use lcc_io::Blocking;
use lcc_net::{ClientIp, Form, Limiter, Problem, Routes, network};
use tokio::sync::Semaphore;
use utoipa_axum::routes;

use super::hub_form::HubForm;
use super::intent::{Intent, document};
use super::publish::Pings;

use crate::state::Shared;

/// How many callbacks may be waited for at once.
const VERIFICATIONS_AT_ONCE: usize = 1024;
/// How many requests one client may send at once, and then one more a second. Each makes the cache
/// send a request of its own.
const REQUESTS_IN_A_BURST: u32 = 256;
const SECOND: Duration = Duration::from_secs(1);

/// The state of the hub's route.
struct Hub {
    shared: Arc<Shared>,
    pings: Pings,
    requests: Limiter<IpAddr>,
    verifications: Arc<Semaphore>,
}

pub fn routes(shared: Arc<Shared>) -> Routes {
    let hub = Hub {
        pings: Pings::new(shared.config.pings_per_hour),
        requests: Limiter::new(REQUESTS_IN_A_BURST, SECOND),
        verifications: Arc::new(Semaphore::new(VERIFICATIONS_AT_ONCE)),
        shared,
    };
    Routes::about("Subscriptions").with(routes!(answer)).with_state(Arc::new(hub))
}

/// The WebSub hub
///
/// To subscribe or unsubscribe needs a token, unless anyone may read. To publish needs none.
#[utoipa::path(post, path = "/websub", security(("token" = []), ()),
    request_body(content = inline(HubForm), content_type = "application/x-www-form-urlencoded"),
    responses(
        (status = 202, description = "The callback will be asked whether it means it"),
        (status = 204, description = "The ping is taken"),
    ))]
async fn answer(
    State(hub): State<Arc<Hub>>,
    ClientIp(client): ClientIp,
    headers: HeaderMap,
    Form(form): Form,
) -> Result<StatusCode, Problem> {
    let (config, form) = (&hub.shared.config, HubForm::take(form));
    let longest_lease = match form.mode.clone().required()?.as_str() {
        "subscribe" => Some(config.websub_lease),
        "unsubscribe" => None,
        "publish" => {
            let topics = [form.url.all(), form.url_list.all(), form.topic.all()].concat();
            let topics = topics.iter().map(|topic| topic.trim()).filter(|topic| !topic.is_empty());
            let urls = topics.map(|topic| document(topic, &config.public_url));
            let urls = urls.collect::<Result<_, _>>()?;
            let handles = hub.shared.handles.clone();
            handles.run(move |handles| hub.pings.take(handles, urls)).await?;
            return Ok(StatusCode::NO_CONTENT);
        }
        _ => {
            return Err(Problem::bad_request(
                "hub.mode: expected subscribe, unsubscribe or publish",
            ));
        }
    };
    let intent = Intent::read(form, longest_lease, &config.public_url)?;
    let is_anonymous = config.public_read && !headers.contains_key(header::AUTHORIZATION);
    let token = if is_anonymous { None } else { Some(hub.shared.token(&headers).await?) };
    hub.accept(intent, token, client).await?;
    Ok(StatusCode::ACCEPTED)
}

impl Hub {
    /// Checks the limits and the request, and then verifies it in the background.
    async fn accept(
        &self,
        intent: Intent,
        token: Option<Token>,
        client: IpAddr,
    ) -> Result<(), Problem> {
        let busy = |wait| Problem::too_many("the hub has too many requests to verify", wait);
        self.requests.take(network(client), 1).map_err(busy)?;
        let permit = self.verifications.clone().try_acquire_owned().map_err(|_| busy(SECOND))?;
        let shared = self.shared.clone();
        shared.check_target(&intent.callback).await?;
        if intent.lease.is_some() {
            intent.admit(&shared, token.clone()).await?;
        }
        // The head is read now, so that no change falls between the callback's answer and the
        // commit.
        let cursor =
            shared.query(|handles| handles.reader.head(lcc_model::Rendition::Bytes)).await?;
        tokio::spawn(shared.stop.clone().run_until_cancelled_owned(async move {
            let _permit = permit;
            let callback = intent.callback.origin();
            if let Err(why) = intent.verify_and_commit(&shared, token, cursor).await {
                tracing::info!(%callback, why, "a WebSub request came to nothing");
            }
        }));
        Ok(())
    }
}
