//! The operator's page, behind an admin token.

use std::time::Duration;

use askama::Template;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Redirect, Response};
use jiff::Timestamp;
use lcc_catalog::{Activity, Error, PastError, Provider, ProvidersHandle};
use lcc_io::Blocking;
use lcc_model::units::{self, size};
use lcc_model::{Machine, Mirror, ProviderId, Secret, Status, SubscriptionStatus};
use lcc_net::{Bar, Chart, Form, NoQuery, Problem, Session, Sessions, openapi::Page, page};

use crate::state::Console;
use crate::{metrics::disk_space, status};

const LISTED_PROVIDERS: usize = 100;
const LISTED_SUBSCRIPTIONS: usize = 100;
const LISTED_ERRORS: u64 = 20;

/// The page that asks for an admin token.
#[derive(Template)]
#[template(path = "login.html")]
struct Login {
    error: Option<&'static str>,
}

/// The page that a logged-in operator sees.
#[derive(Template)]
#[template(path = "operator.html")]
struct Overview {
    form_token: String,
    status: Status,
    free_disk: Option<u64>,
    charts: [Chart; 2],
    /// The providers with the longest queues, each with the reason why it waits, if any.
    providers: Vec<(Provider, Option<String>)>,
    mirrors: Vec<(ProviderId, Vec<Mirror>)>,
    errors: Vec<PastError>,
    subscriptions: Vec<SubscriptionStatus>,
    /// The machines that fetch, each with its depth in the tree of multiplexers.
    robots: Vec<(usize, Machine)>,
}

lcc_net::form! {
    /// The fields of the page's forms. `do` decides which of the others are read.
    struct OperatorForm {
        #[schema(required = true, nullable = false)]
        #[schema(pattern = "^(log-in|log-out|pause|resume|confirm-removals|unsubscribe)$")]
        action as "do": String,
        token: String,
        form_token: String,
        provider: String,
        subscription: String,
    }
}

/// How the operator was recognised. Only a cookie needs a form token, since no browser sends a
/// bearer token on its own.
enum Admin {
    Bearer,
    Cookie(Session),
}

fn sessions(console: &Console) -> Sessions {
    Sessions::new("lcc-operator", &console.handles.session_key, &console.config.public_url)
}

/// Recognises the operator. `None` if the request has neither a bearer token nor a valid cookie.
async fn admin(
    console: &Console,
    sessions: &Sessions,
    headers: &HeaderMap,
) -> Result<Option<Admin>, Problem> {
    if let Some(secret) = lcc_auth::bearer(headers) {
        return match console.tokens.find(secret).await? {
            Some(token) if token.admin => Ok(Some(Admin::Bearer)),
            Some(_) => {
                Err(Problem::forbidden("this needs a token from `lcc token add NAME --admin`"))
            }
            None => Err(lcc_auth::unknown_token()),
        };
    }
    let Some(claim) = sessions.claim(headers) else { return Ok(None) };
    let name = claim.subject.clone();
    let hash = console
        .handles
        .tokens
        .run(move |tokens| tokens.admin_hash(&name))
        .await
        .map_err(Problem::storage)?;
    Ok(hash.and_then(|hash| sessions.verify(&claim, &hash)).map(Admin::Cookie))
}

fn login(error: Option<&'static str>) -> Response {
    page(StatusCode::UNAUTHORIZED, "Operator", &Login { error })
}

/// The operator's page, for an admin token or after a login
#[utoipa::path(get, path = "/operator", security(("token" = []), ()), responses(Page))]
pub async fn show(
    State(console): State<Console>,
    _: NoQuery,
    headers: HeaderMap,
) -> Result<Response, Problem> {
    let form_token = match admin(&console, &sessions(&console), &headers).await? {
        None => return Ok(login(None)),
        Some(Admin::Bearer) => String::new(),
        Some(Admin::Cookie(session)) => session.form_token,
    };
    let status = status::whole(&console).await?;
    let overview = console.handles.run(move |handles| Overview::read(handles, status, form_token));
    let overview = overview.await.map_err(Problem::storage)?;
    Ok(page(StatusCode::OK, "Operator", &overview))
}

/// The forms of the operator's page
#[utoipa::path(post, path = "/operator", security(("token" = []), ()),
    request_body(content = inline(OperatorForm), content_type = "application/x-www-form-urlencoded"),
    responses(Page))]
pub async fn act(
    State(console): State<Console>,
    headers: HeaderMap,
    Form(form): Form,
) -> Result<Response, Problem> {
    let (sessions, back) = (sessions(&console), Redirect::to("operator"));
    sessions.check_origin(&headers)?;
    let form = OperatorForm::take(form);
    let action = form.action.required()?;
    if action == "log-in" {
        let secret = Secret::new(&form.token.optional()?.unwrap_or_default());
        return Ok(match console.tokens.find(secret.clone()).await?.filter(|token| token.admin) {
            Some(token) => (sessions.log_in(&token.name, &secret.hash()), back).into_response(),
            None => login(Some("That is not an admin token.")),
        });
    }
    match admin(&console, &sessions, &headers).await? {
        None => return Ok(login(Some("Your login has ended."))),
        Some(Admin::Cookie(session)) => session.check_form(form.form_token)?,
        Some(Admin::Bearer) => {}
    }
    let change: fn(&ProvidersHandle, ProviderId) -> lcc_catalog::Result<()> = match action.as_str()
    {
        "log-out" => return Ok((sessions.log_out(), back).into_response()),
        "unsubscribe" => {
            let id = form.subscription.read_as().required()?;
            let ended = console.handles.subscriptions.run(move |all| all.unsubscribe(id));
            ended.await.map_err(Problem::storage)?;
            return Ok(back.into_response());
        }
        "pause" => |all, id| all.edit(|editor| editor.set_paused(id, true)),
        "resume" => |all, id| all.edit(|editor| editor.set_paused(id, false)),
        "confirm-removals" => |all, id| all.confirm_removals(id).map(drop),
        _ => {
            return Err(Problem::bad_request(
                "do: expected pause, resume, confirm-removals, unsubscribe, log-in or log-out",
            ));
        }
    };
    let id: ProviderId = form.provider.read_as().required()?;
    match console.handles.providers.run(move |all| change(all, id)).await {
        Err(error @ Error::NoProvider(_)) => Err(Problem::not_found(error)),
        done => done.map(|()| back.into_response()).map_err(Problem::storage),
    }
}

impl Overview {
    fn read(
        handles: &crate::Handles,
        status: Status,
        form_token: String,
    ) -> lcc_store::Result<Self> {
        let crate::Handles { reader: store, providers, releases, subscriptions, .. } = handles;
        let (queue, now) = (store.queue_status(), Timestamp::now());
        let explain = |provider| queue.why_waiting(&provider, now).map(|why| (provider, why));
        Ok(Self {
            form_token,
            free_disk: disk_space(store).map(|(free, _)| free),
            charts: charts(&providers.cache_activity(now)?),
            providers: providers
                .busiest(LISTED_PROVIDERS)?
                .into_iter()
                .map(explain)
                .collect::<Result<_, _>>()?,
            mirrors: releases.mirrors(LISTED_PROVIDERS)?,
            errors: providers.latest_error_of_each(LISTED_ERRORS)?,
            subscriptions: (subscriptions.list(LISTED_SUBSCRIPTIONS)?.into_iter())
                .map(|subscription| store.subscription_status(subscription))
                .collect::<Result<_, _>>()?,
            robots: Machine::walk(&status.robots)
                .into_iter()
                .map(|(depth, machine)| (depth, machine.clone()))
                .collect(),
            status,
        })
    }
}

/// The charts of throughput and freshness.
fn charts(minutes: &[Activity]) -> [Chart; 2] {
    let bars = |values: fn(&Activity) -> Vec<u64>| {
        let bar = |minute: &Activity| Bar {
            label: minute.began_at.strftime("%H:%M").to_string(),
            values: values(minute),
        };
        minutes.iter().map(bar).collect()
    };
    let throughput = Chart {
        title: "Throughput: fetches a minute (UTC)".into(),
        series: vec!["fetched", "failed"],
        bars: bars(|minute| vec![minute.fetched, minute.failed]),
        format: |count| count.to_string(),
    };
    let freshness = Chart {
        title: "Freshness: notice to feed, mean".into(),
        series: vec!["wait"],
        bars: bars(|minute| vec![minute.waited_ms.div_ceil(minute.fetched.max(1))]),
        format: |ms| {
            units::duration(Duration::from_millis(if ms < 10_000 { ms } else { ms / 1000 * 1000 }))
        },
    };
    [throughput, freshness]
}
