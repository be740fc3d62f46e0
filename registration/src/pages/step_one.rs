//! Step one as a web page: naming the site, to register it or to replace its password.

use std::net::IpAddr;

use askama::Template;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Redirect, Response};
use lcc_catalog::{Purpose, Registration};
use lcc_model::{Prefix, ProviderId, Secret, SiteAddress};
use lcc_net::openapi::{Page, PageForm};
use lcc_net::pages::{Entries, Frame, is_browser};
use lcc_net::{ClientIp, Form, Problem, Query};

use super::{kept_tickets, step_two};
use crate::{Registrar, claim::Request, mail};

#[derive(Template)]
#[template(path = "begin.html")]
struct Begin<'a> {
    form: &'a Entries,
    lost_password: bool,
    is_closed: bool,
    sends_mail: bool,
    unfinished: Vec<Registration>,
}

/// The page for a site that has a provider already.
#[derive(Template)]
#[template(path = "taken.html")]
struct Taken<'a> {
    form: &'a Entries,
    prefix: &'a Prefix,
    id: ProviderId,
    /// That provider's first prefix, by which its password is replaced.
    first: &'a Prefix,
}

/// The page that registers a site
#[utoipa::path(get, path = "/register", security(()), responses(Page))]
pub async fn register(State(registrar): State<Registrar>, headers: HeaderMap) -> Response {
    render(&registrar, &headers, &Entries::default()).await
}

/// The page that replaces a lost password
#[utoipa::path(get, path = "/recover", security(()), responses(Page))]
pub async fn recover(
    State(registrar): State<Registrar>,
    headers: HeaderMap,
    Query(query): Query,
) -> Response {
    let mut form = Entries::default();
    form.fill("url_prefix", Some(Entries::of(query).get("url_prefix")));
    form.fill("lost_password", Some(true));
    render(&registrar, &headers, &form).await
}

async fn render(registrar: &Registrar, headers: &HeaderMap, form: &Entries) -> Response {
    let (lost_password, config) = (form.get("lost_password") == "true", &registrar.config);
    let unfinished = kept_tickets::unfinished(registrar, headers).await;
    let (is_closed, sends_mail) = (!config.open && !lost_password, config.mailer.is_some());
    let title = if lost_password { "Replace a lost password" } else { "Register a site" };
    Frame::default().show_form(
        title,
        &Begin { form, lost_password, is_closed, sends_mail, unfinished },
        form,
    )
}

/// The forms of both steps
#[utoipa::path(post, path = "/register", security(()),
    request_body(content = inline(PageForm), content_type = "application/x-www-form-urlencoded"),
    responses(Page))]
pub async fn submit(
    State(registrar): State<Registrar>,
    ClientIp(from): ClientIp,
    headers: HeaderMap,
    Form(form): Form,
) -> Result<Response, Problem> {
    registrar.logins.sessions.check_origin(&headers)?;
    let form = Entries::of(form);
    if form.has("id") {
        return Ok(step_two::submit(&registrar, &headers, form, from).await);
    }
    Ok(match begin(&registrar, &headers, &form, from).await {
        Ok(response) => response,
        Err(problem) => {
            render(&registrar, &headers, &form.with_problem(problem.beside("url_prefix"))).await
        }
    })
}

async fn begin(
    registrar: &Registrar,
    headers: &HeaderMap,
    form: &Entries,
    from: IpAddr,
) -> Result<Response, Problem> {
    let prefix = form.required("url_prefix", str::parse::<SiteAddress>)?.prefix;
    let request = match form.get("lost_password") {
        "true" => Request::LostPassword(form.optional("provider", str::parse)?),
        _ => Request::NewProvider,
    };
    let mut next = Entries::default();
    let (id, password) = match begun_before(registrar, headers, form, &prefix, &request).await {
        Some(kept) => kept,
        None => {
            if let (Request::NewProvider, "") = (&request, form.get("anyway"))
                && let Some(page) = taken(registrar, form, &prefix).await?
            {
                return Ok(page);
            }
            let ticket = registrar.begin(request, prefix, Some(form.get("email")), from).await?;
            next.fill("mailed", ticket.mail.map(|outcome| outcome == mail::SENT));
            (
                ticket.id,
                ticket
                    .password
                    .ok_or_else(|| Problem::unavailable("the ticket has no password"))?,
            )
        }
    };
    let cookie = kept_tickets::with(registrar, headers, id, Some(&password));
    // A browser goes on to an address that it can reload. Other clients may keep no cookies.
    if is_browser(headers) {
        let mailed = if next.has("mailed") {
            format!("&mailed={}", next.get("mailed"))
        } else {
            String::new()
        };
        return Ok((cookie, Redirect::to(&format!("verify?id={id}{mailed}"))).into_response());
    }
    next.fill("id", Some(id));
    next.fill("password", Some(password.reveal()));
    Ok((cookie, step_two::render(registrar, next).await).into_response())
}

/// The id and password that this browser was given for the same form, if they still wait.
async fn begun_before(
    registrar: &Registrar,
    headers: &HeaderMap,
    form: &Entries,
    prefix: &Prefix,
    request: &Request,
) -> Option<(ProviderId, Secret)> {
    let is_same = |it: &Registration| {
        let fits = match request {
            Request::LostPassword(id) => {
                it.purpose == Purpose::NewPassword && id.is_none_or(|id| id == it.provider)
            }
            _ => it.prefix() == *prefix,
        };
        let has_address =
            ["", it.email.as_deref().unwrap_or_default()].contains(&form.get("email"));
        fits && has_address && it.prefix().with_https() == prefix.with_https()
    };
    let begun = kept_tickets::unfinished(registrar, headers).await.into_iter().find(is_same)?;
    kept_tickets::read(headers).into_iter().find(|(id, _)| *id == begun.provider)
}

/// The page that says that the site is registered, if it is.
async fn taken(
    registrar: &Registrar,
    form: &Entries,
    prefix: &Prefix,
) -> Result<Option<Response>, Problem> {
    let wanted = prefix.clone();
    let holders = registrar.query(move |handles| handles.providers.holders(&wanted)).await?;
    let holder = holders
        .iter()
        .filter(|it| it.password_hash.is_some())
        .max_by_key(|it| (it.heard_at, it.id));
    Ok(holder.map(|holder| {
        let content =
            Taken { form, prefix, id: holder.id, first: holder.scope.0.first().unwrap_or(prefix) };
        (StatusCode::CONFLICT, Frame::default().show("This site is already registered", &content))
            .into_response()
    }))
}
