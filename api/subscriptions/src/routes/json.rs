//! `/v1/subscriptions`: making, listing and ending subscriptions in JSON.

use std::{net::IpAddr, sync::Arc};

use axum::Json;
use axum::extract::{FromRequestParts, State};
use axum::http::{StatusCode, header, request::Parts};
use axum::response::IntoResponse;
use jiff::Timestamp;
use lcc_catalog::{Cursors, Selection, Subscription, Token};
use lcc_mail::{Address, Mailer};
use lcc_model::{
    Channel, Rendition, Secret, Subscribed, SubscriptionId, SubscriptionList, SubscriptionRequest,
    SubscriptionStatus,
};
use lcc_net::{ClientIp, JsonBody, NoQuery, Path, Problem, Routes};
use utoipa_axum::routes;

use super::actions::unprocessable;
use super::request::{self, Target};
use crate::Handles;
use crate::{mail, state::Shared};

pub fn routes() -> Routes<Arc<Shared>> {
    Routes::about("Subscriptions").with(routes!(list, create)).with(routes!(show, end))
}

/// The token of a request. As an extractor, it also refuses any query parameter.
struct Subscriber(Token);

impl FromRequestParts<Arc<Shared>> for Subscriber {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, shared: &Arc<Shared>) -> Result<Self, Problem> {
        NoQuery::from_request_parts(parts, shared).await?;
        shared.token(&parts.headers).await.map(Self)
    }
}

/// Have changes pushed
///
/// Asking again for the same mail gives the subscription that sends it.
#[utoipa::path(post, path = "/v1/subscriptions", security(("token" = [])),
    request_body = SubscriptionRequest,
    responses(
        (status = 201, description = "Mail begins once its address has confirmed", body = Subscribed),
    ))]
async fn create(
    State(shared): State<Arc<Shared>>,
    Subscriber(token): Subscriber,
    ClientIp(client): ClientIp,
    JsonBody(mut request): JsonBody<SubscriptionRequest>,
) -> Result<impl IntoResponse, Problem> {
    let has_since = request.since.is_some();
    let cursor = start(&shared, request.rendition, request.since.take()).await?;
    let (mut spec, target) =
        request::check(request, shared.config.keep_tombstones, Timestamp::now())
            .map_err(Problem::bad_request)?;
    let needs_secret = spec.channel == Channel::Webhook && spec.secret.is_none();
    let secret = needs_secret.then(|| Secret::generate().reveal().to_owned());
    spec.secret = spec.secret.or(secret.clone().map(String::into_bytes));

    let id = match target {
        Target::Web(url) => {
            shared.check_target(&url).await?;
            shared.subscribe(Some(token.clone()), spec, cursor).await?
        }
        Target::Mail(address) => {
            let mailer =
                shared.config.mailer.as_ref().ok_or_else(|| unprocessable(mail::NO_MAILER))?;
            let (name, wanted) = (token.name.clone(), spec.clone());
            let own = shared.with_subscriptions(move |all| all.of_token(&name)).await?;
            let same = own.into_iter().find(|old| old.spec.is_same_mail(&wanted));
            if let Some(old) = same.as_ref().filter(|_| has_since) {
                let detail = format_args!(
                    "subscription {} sends this mail already; end it to begin at another cursor",
                    old.id
                );
                return Err(Problem::new(StatusCode::CONFLICT, detail));
            }
            let id = shared.subscribe(Some(token.clone()), spec, cursor).await?;
            if !same.as_ref().is_some_and(|old| old.spec.confirmed)
                && let Err(problem) =
                    ask_to_confirm(&shared, mailer, &token, id, address, client).await
            {
                if same.is_none() {
                    shared.unsubscribe(id).await?;
                }
                return Err(problem);
            }
            id
        }
    };
    let status = status(&shared, find(&shared, &token, id).await?).await?;
    let location = format!("{}/v1/subscriptions/{id}", shared.config.public_url);
    Ok((StatusCode::CREATED, [(header::LOCATION, location)], Json(Subscribed { status, secret })))
}

/// The cursor from which a new subscription begins: `since`, or else the head of the feed.
async fn start(
    shared: &Shared,
    rendition: Rendition,
    since: Option<String>,
) -> Result<Cursors, Problem> {
    let Some(since) = since else {
        return shared.query(move |handles| handles.reader.head(rendition)).await;
    };
    let cursor: Cursors =
        since.parse().map_err(|why| Problem::bad_request(format!("since: {why}")))?;
    cursor.require(rendition).map_err(Problem::bad_request)?;
    let check = move |handles: &Handles| {
        handles
            .reader
            .changes_since(&Selection { rendition, ..Selection::default() }, &cursor, 1)
            .map(|page| page.map(|_| cursor))
    };
    shared.query(check).await?.map_err(|expired| Problem::new(StatusCode::GONE, expired))
}

/// Mails the address a link to confirm with. That counts against the limits on mail to strangers,
/// unless the address has confirmed another subscription of this token.
async fn ask_to_confirm(
    shared: &Shared,
    mailer: &Mailer,
    token: &Token,
    id: SubscriptionId,
    address: Address,
    client: IpAddr,
) -> Result<(), Problem> {
    let new = find(shared, token, id).await?;
    let (name, public_url) = (token.name.clone(), shared.config.public_url.clone());
    let write = move |handles: &Handles| {
        let has_consented =
            |old: &Subscription| old.spec.confirmed && old.spec.target == new.spec.target;
        let is_stranger = !handles.subscriptions.of_token(&name)?.iter().any(has_consented);
        Ok((mail::confirmation(handles, &public_url, &new, address)?, is_stranger))
    };
    let sent = match shared.query(write).await? {
        (letter, true) => mailer.send_for(client, letter).await,
        (letter, false) => mailer.send(letter).await,
    };
    sent.map_err(|error| {
        let status = match error {
            lcc_mail::Error::TooMany => StatusCode::TOO_MANY_REQUESTS,
            _ if error.is_permanent() => StatusCode::UNPROCESSABLE_ENTITY,
            _ => StatusCode::SERVICE_UNAVAILABLE,
        };
        Problem::new(status, format_args!("cannot ask the address to confirm: {error}"))
    })
}

/// The token's subscriptions
///
/// An admin's token lists everyone's.
#[utoipa::path(get, path = "/v1/subscriptions", security(("token" = [])),
    responses((status = 200, description = "Each with its progress", body = SubscriptionList)))]
async fn list(
    State(shared): State<Arc<Shared>>,
    Subscriber(token): Subscriber,
) -> Result<Json<SubscriptionList>, Problem> {
    let read = move |handles: &Handles| {
        let found = match token.admin {
            true => handles.subscriptions.list(usize::MAX)?,
            false => handles.subscriptions.of_token(&token.name)?,
        };
        found
            .into_iter()
            .map(|subscription| handles.reader.subscription_status(subscription))
            .collect()
    };
    Ok(Json(SubscriptionList { subscriptions: shared.query(read).await? }))
}

/// One subscription
#[utoipa::path(get, path = "/v1/subscriptions/{id}", security(("token" = [])),
    params(("id" = SubscriptionId, Path)),
    responses((status = 200, description = "It, with its progress", body = SubscriptionStatus)))]
async fn show(
    State(shared): State<Arc<Shared>>,
    Subscriber(token): Subscriber,
    Path(id): Path<String>,
) -> Result<Json<SubscriptionStatus>, Problem> {
    let id = id.parse().map_err(Problem::not_found)?;
    status(&shared, find(&shared, &token, id).await?).await.map(Json)
}

/// End a subscription
#[utoipa::path(delete, path = "/v1/subscriptions/{id}", security(("token" = [])),
    params(("id" = SubscriptionId, Path)), responses((status = 204, description = "Done")))]
async fn end(
    State(shared): State<Arc<Shared>>,
    Subscriber(token): Subscriber,
    Path(id): Path<String>,
) -> Result<StatusCode, Problem> {
    let subscription = find(&shared, &token, id.parse().map_err(Problem::not_found)?).await?;
    shared.unsubscribe(subscription.id).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// A subscription that the token may see. Another token's subscription looks like none at all.
async fn find(shared: &Shared, token: &Token, id: SubscriptionId) -> Result<Subscription, Problem> {
    let found = shared.query(move |handles| Ok(handles.subscriptions.get(id)?)).await?;
    found.filter(|found| token.admin || found.token.as_ref() == Some(token)).ok_or_else(|| {
        Problem::not_found(format_args!(
            "this token has no subscription {id}; `lcc subscribe list` shows them"
        ))
    })
}

async fn status(
    shared: &Shared,
    subscription: Subscription,
) -> Result<SubscriptionStatus, Problem> {
    shared.query(|handles| handles.reader.subscription_status(subscription)).await
}
