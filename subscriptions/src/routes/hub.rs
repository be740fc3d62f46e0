//! `/websub`: the hub. A request is answered first, and takes effect once its callback agrees.

use std::{net::IpAddr, sync::Arc, time::Duration};

use axum::extract::State;
use axum::http::{HeaderMap, StatusCode, header};
use jiff::Timestamp;
use lcc_model::{Channel, DocumentUrl, Secret, Watched, WebUrl};
use lcc_net::{ClientIp, Form, Limiter, Params, Problem, Routes, network};
use lcc_store::{Cursors, Selection, Store, Token, Wish};
use tokio::sync::Semaphore;
use url::Url;
use utoipa_axum::routes;

use super::wish::{LONGEST_URL, check_secret};
use super::{declined, publish::Pings};
use crate::Shared;

const VERIFICATIONS_AT_ONCE: usize = 1024;
/// Each makes the cache send a request. A client that uses them up gets one more a second.
const REQUESTS_IN_A_BURST: u32 = 256;
const SECOND: Duration = Duration::from_secs(1);

struct Hub {
    shared: Arc<Shared>,
    pings: Pings,
    requests: Limiter<IpAddr>,
    verifications: Arc<Semaphore>,
}

/// A request to subscribe or unsubscribe. WebSub has a hub ignore the fields that it doesn't know.
struct Intent {
    /// As it was written, since the subscriber compares it.
    topic: String,
    url: DocumentUrl,
    callback: WebUrl,
    verify_token: Option<String>,
    /// `None` to unsubscribe.
    lease: Option<Duration>,
    secret: Option<Vec<u8>>,
}

/// What [`answer`] reads, for the OpenAPI document.
#[derive(utoipa::ToSchema)]
#[expect(dead_code, reason = "only its schema is used")]
struct Fields {
    #[schema(rename = "hub.mode", pattern = "^(subscribe|unsubscribe|publish)$")]
    mode: String,
    #[schema(rename = "hub.topic")]
    topic: Option<DocumentUrl>,
    #[schema(rename = "hub.callback")]
    callback: Option<WebUrl>,
    #[schema(rename = "hub.lease_seconds")]
    lease_seconds: Option<u64>,
    #[schema(rename = "hub.secret")]
    secret: Option<String>,
    /// The document that a publisher has changed.
    #[schema(rename = "hub.url")]
    url: Option<DocumentUrl>,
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
    request_body(content = inline(Fields), content_type = "application/x-www-form-urlencoded"),
    responses(
        (status = 202, description = "The callback will be asked whether it means it"),
        (status = 204, description = "The ping is taken"),
    ))]
async fn answer(
    State(hub): State<Arc<Hub>>,
    ClientIp(client): ClientIp,
    headers: HeaderMap,
    Form(mut form): Form,
) -> Result<StatusCode, Problem> {
    let config = &hub.shared.config;
    let longest_lease = match form.require::<String>("hub.mode")?.as_str() {
        "subscribe" => Some(config.websub_lease),
        "unsubscribe" => None,
        "publish" => {
            let topics =
                ["hub.url", "hub.url[]", "hub.topic"].map(|name| form.take_all(name)).concat();
            let urls = topics.iter().map(|topic| document(topic, &config.public_url));
            let urls = urls.collect::<Result<_, _>>()?;
            let store = hub.shared.store.clone();
            return store
                .run(move |store| hub.pings.take(store, urls))
                .await
                .map(|()| StatusCode::NO_CONTENT);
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
    hub.accept(intent, token, client).await.map(|()| StatusCode::ACCEPTED)
}

impl Hub {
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
            admit(&shared, &intent, token.clone()).await?;
        }
        // Read now, so that no change falls between the callback's answer and the commit.
        let cursor = shared.query(Store::head).await?;
        tokio::spawn(shared.stop.clone().run_until_cancelled_owned(async move {
            let _permit = permit;
            let callback = intent.callback.origin();
            if let Err(why) = intent.carry_out(&shared, token, cursor).await {
                tracing::info!(%callback, why, "a WebSub request came to nothing");
            }
        }));
        Ok(())
    }
}

async fn admit(shared: &Shared, intent: &Intent, token: Option<Token>) -> Result<(), Problem> {
    let (topic, callback, url) =
        (intent.topic.clone(), intent.callback.to_string(), intent.url.clone());
    let capacity = shared.config.capacity;
    let check = move |store: &Store| {
        if !is_topic(store, &url, token.as_ref())? {
            let why = format_args!(
                "{url} is on no site that this cache holds, or that this token may read"
            );
            return Ok(Err(Problem::not_found(why)));
        }
        Ok(match store.catalog.websub_subscription(&topic, &callback)? {
            Some(renewed) if renewed.token == token => Ok(()),
            _ => store.catalog.has_room_to_subscribe(token.as_ref(), capacity)?.map_err(declined),
        })
    };
    shared.query(check).await?
}

/// Whether the cache holds the document, or would if it were announced.
fn is_topic(store: &Store, url: &DocumentUrl, token: Option<&Token>) -> lcc_store::Result<bool> {
    let providers = token.and_then(|token| token.providers.clone());
    let owners =
        url.web().map(|url| store.each_part(|part| part.catalog.owners(&url))).transpose()?;
    let is_readable =
        |(id, _): &(_, _)| providers.as_ref().is_none_or(|readable| readable.contains(id));
    if owners.iter().flatten().flatten().any(is_readable) {
        return Ok(true);
    }
    let selection = Selection { url: Some(url.clone()), providers, ..Selection::default() };
    Ok(lcc_api::choose(store, selection)?.is_some())
}

/// A topic is a document's own URL, or the one at which this cache serves it.
fn document(topic: &str, public_url: &str) -> Result<DocumentUrl, Problem> {
    let query = topic.strip_prefix(public_url).and_then(|path| path.strip_prefix("/v1/document?"));
    match query {
        Some(query) => Params::parse(query.as_bytes()).require("url"),
        None => topic.parse().map_err(|why| Problem::bad_request(format_args!("the topic {why}"))),
    }
}

impl Intent {
    fn read(
        mut form: Params,
        longest_lease: Option<Duration>,
        public_url: &str,
    ) -> Result<Self, Problem> {
        let (topic, callback): (String, WebUrl) =
            (form.require("hub.topic")?, form.require("hub.callback")?);
        if topic.len().max(callback.as_str().len()) > LONGEST_URL
            || topic.contains(char::is_control)
        {
            let why = format_args!("a topic or callback is a URL of at most {LONGEST_URL} bytes");
            return Err(Problem::bad_request(why));
        }
        let secret = check_secret(form.take_all("hub.secret").pop());
        let asked =
            form.take("hub.lease_seconds")?.filter(|seconds| *seconds > 0).map(Duration::from_secs);
        Ok(Self {
            url: document(&topic, public_url)?,
            topic,
            callback,
            verify_token: form.take("hub.verify_token")?,
            lease: longest_lease.map(|longest| asked.unwrap_or(longest).min(longest).max(SECOND)),
            secret: secret
                .map_err(|why| Problem::bad_request(format_args!("hub.secret: {why}")))?,
        })
    }

    async fn carry_out(
        self,
        shared: &Shared,
        token: Option<Token>,
        cursor: Cursors,
    ) -> Result<(), String> {
        let challenge = Secret::generate();
        let question = self.question(challenge.reveal()).ok_or("the callback is not a URL")?;
        let reply = shared
            .bot
            .probe(&question, 1024, |_| false)
            .await
            .map_err(|failure| failure.to_string())?;
        if !(200..300).contains(&reply.status)
            || reply.body.trim_ascii() != challenge.reveal().as_bytes()
        {
            return Err(format!(
                "the callback answered {} and did not confirm the challenge",
                reply.status
            ));
        }
        self.commit(shared, token, cursor).await.map_err(|problem| problem.detail)
    }

    /// The callback, with the hub's fields after its own.
    fn question(&self, challenge: &str) -> Option<WebUrl> {
        let mode = if self.lease.is_some() { "subscribe" } else { "unsubscribe" };
        let mut url = Url::parse(self.callback.as_str()).ok()?;
        url.query_pairs_mut()
            .extend_pairs([
                ("hub.mode", mode),
                ("hub.topic", &self.topic),
                ("hub.challenge", challenge),
            ])
            .extend_pairs(
                self.lease.map(|lease| ("hub.lease_seconds", lease.as_secs().to_string())),
            )
            .extend_pairs(self.verify_token.as_ref().map(|token| ("hub.verify_token", token)));
        url.try_into().ok()
    }

    async fn commit(
        self,
        shared: &Shared,
        token: Option<Token>,
        cursor: Cursors,
    ) -> Result<(), Problem> {
        let (topic, target) = (self.topic, self.callback.to_string());
        let Some(lease) = self.lease else {
            return match shared
                .query(move |store| store.catalog.websub_subscription(&topic, &target))
                .await?
            {
                Some(subscription) => shared.unsubscribe(subscription.id).await,
                None => Ok(()),
            };
        };
        let wish = Wish {
            watched: Watched::Url(self.url),
            channel: Channel::WebSub,
            target,
            topic: Some(topic),
            interval: Duration::ZERO,
            secret: self.secret,
            attach: false,
            confirmed: true,
            expires_at: Some(Timestamp::now() + lease),
        };
        shared.subscribe(token, wish, cursor).await.map(drop)
    }
}
