//! The provider's page.

use askama::Template;
use axum::extract::State;
use axum::response::Response;
use jiff::Timestamp;
use lcc_catalog::{Activity, PastError, Provider, TextFailure, ViewState};
use lcc_model::{Checker, DocumentUrl, Entry, units::size};
use lcc_net::{Bar, Chart, Problem, Query, openapi::Page, page};

use super::{forms::status_of, login::LoggedIn};
use crate::Handles;
use crate::{Registrar, time::minute};

const ERRORS_SHOWN: u64 = 25;
const FAILURES_SHOWN: usize = 10;

/// The provider's page.
#[derive(Template)]
#[template(path = "account.html")]
struct Account {
    provider: Provider,
    form_token: String,
    may_add_prefix: bool,
    /// Why the provider's queue is not being fetched, if it is held up.
    held_by: Option<String>,
    chart: Chart,
    errors: Vec<PastError>,
    /// How many of its documents gave no Markdown, and the newest of those.
    without_text: (u64, Vec<TextFailure>),
    lookup: Option<Lookup>,
    values: FieldValues,
    error: Option<Problem>,
}

/// The text in the page's input fields.
#[derive(Default)]
pub struct FieldValues {
    pub url: String,
    pub bandwidth: String,
    pub window: String,
    pub select: String,
    pub ignore: String,
    pub url_prefix: String,
    /// True if the page says that a change was saved.
    pub saved: bool,
}

/// The answer to "what happened to this URL?"
#[derive(Default)]
struct Lookup {
    /// Why a notice for it would be rejected.
    rejection: Option<String>,
    traces: Vec<ViewState>,
    last_error: Option<PastError>,
}

lcc_net::query! {
    struct AccountQuery {
        /// A URL to look up
        url: Option<String>,
        saved: Option<bool>,
    }
}

/// The page of the provider that is logged in
#[utoipa::path(get, path = "/account", security(()),
    params(AccountQuery), responses(Page))]
pub async fn show(
    State(registrar): State<Registrar>,
    logged_in: LoggedIn,
    Query(mut query): Query,
) -> Result<Response, Problem> {
    let AccountQuery { url, saved } = AccountQuery::take(&mut query)?;
    let (url, saved) = (url.unwrap_or_default(), saved.unwrap_or(false));
    let values = FieldValues { url, saved, ..FieldValues::of(&logged_in.provider) };
    render(&registrar, logged_in, values, None).await
}

/// The provider's page, with these values in its fields and any error above them.
pub async fn render(
    registrar: &Registrar,
    LoggedIn { provider, session, .. }: LoggedIn,
    values: FieldValues,
    error: Option<Problem>,
) -> Result<Response, Problem> {
    let (now, may_add_prefix) = (Timestamp::now(), registrar.config.open);
    let account = registrar.query(move |handles| {
        let asked = Some(&values.url).filter(|url| !url.is_empty());
        Ok(Account {
            form_token: session.form_token,
            may_add_prefix,
            held_by: handles.queue_status.why_waiting(&provider, now)?,
            chart: chart(&handles.providers.activity(provider.id, now)?),
            errors: handles.providers.latest_errors(provider.id, ERRORS_SHOWN)?,
            without_text: handles.documents.text_failures(provider.id, FAILURES_SHOWN)?,
            lookup: asked.map(|url| look_up(handles, &provider, url, now)).transpose()?,
            provider,
            values,
            error,
        })
    });
    let account = account.await?;
    Ok(page(
        status_of(account.error.as_ref()),
        &format!("Provider {}", account.provider.id),
        &account,
    ))
}

impl FieldValues {
    /// The fields as the provider's stored limits and selectors fill them.
    pub fn of(Provider { own_limits, text, .. }: &Provider) -> Self {
        // The rounded form is shown only where it is exact, or saving the form would change the
        // limit.
        let exact = |rate| match size(rate) {
            text if lcc_model::units::parse_size(&text) == Ok(rate) => text,
            _ => rate.to_string(),
        };
        Self {
            bandwidth: own_limits.bandwidth.map(exact).unwrap_or_default(),
            window: own_limits.window.as_ref().map(ToString::to_string).unwrap_or_default(),
            select: text.select.clone().unwrap_or_default(),
            ignore: text.ignore.clone().unwrap_or_default(),
            ..Self::default()
        }
    }
}

/// Finds what happened to a URL. The URL is read as a set's would be, with the first prefix in
/// front of a relative one.
fn look_up(
    handles: &Handles,
    provider: &Provider,
    url: &str,
    now: Timestamp,
) -> lcc_catalog::Result<Lookup> {
    let checker = Checker {
        scope: provider.scope.clone(),
        accepted: Vec::new(),
        max_url_length: usize::MAX,
        url_prefix: provider.scope.0.first().map(ToString::to_string),
        now,
    };
    // A removal needs no fetch URL, so an opaque id passes too.
    let entry = Entry { c: Some(url.into()), op: Some("delete".into()), ..Entry::default() };
    let url: DocumentUrl = match checker.check(&entry) {
        Ok(notice) => notice.url,
        Err(rejection) => {
            let advice = rejection.error.refusal.code.advice();
            let rejection = format!("This is not a URL that you can notify. {advice}");
            return Ok(Lookup { rejection: Some(rejection), ..Lookup::default() });
        }
    };
    let errors = handles.providers.latest_errors(provider.id, u32::MAX.into())?;
    let last_error = errors.into_iter().find(|past| past.error.url == url.as_str());
    Ok(Lookup {
        rejection: None,
        traces: handles.queue_status.view_states(provider.id, &url)?,
        last_error,
    })
}

fn chart(hours: &[Activity]) -> Chart {
    let bar = |hour: &Activity| Bar {
        label: hour.began_at.strftime("%H:%M").to_string(),
        values: vec![hour.fetched, hour.failed],
    };
    Chart {
        title: "Fetches by the hour (UTC)".into(),
        series: vec!["fetched", "failed"],
        bars: hours.iter().map(bar).collect(),
        format: |count| count.to_string(),
    }
}
