//! What the forms on the provider's page do.

use std::net::IpAddr;

use askama::Template;
use axum::extract::State;
use axum::http::{HeaderMap, StatusCode};
use axum::response::{IntoResponse, Redirect, Response};
use jiff::Timestamp;
use lcc_catalog::{Provider, ProviderEditor, TextSettings};
use lcc_markdown::Selectors;
use lcc_model::{OwnLimits, ProviderId, units::parse_size};
use lcc_net::{ClientIp, Form, Params, Problem, openapi::Page, openapi::PageForm, page};

use super::account::{self, FieldValues};
use super::forms::{optional, text};
use super::{login::LoggedIn, steps::Verify};
use crate::Registrar;
use crate::claim::{Request, unproved};

/// The page that says that the account is closed.
#[derive(Template)]
#[template(path = "closed.html")]
struct Closed;

/// The forms of the provider's page
#[utoipa::path(post, path = "/account", security(()),
    request_body(content = inline(PageForm), content_type = "application/x-www-form-urlencoded"),
    responses(Page))]
pub async fn submit(
    State(registrar): State<Registrar>,
    ClientIp(from): ClientIp,
    headers: HeaderMap,
    logged_in: LoggedIn,
    Form(mut form): Form,
) -> Result<Response, Problem> {
    registrar.sessions.check_origin(&headers)?;
    logged_in.session.check_form(form.take_field("form_token"))?;
    let (id, mut values) = (logged_in.provider.id, FieldValues::of(&logged_in.provider));
    let outcome = match text(&mut form, "do")?.as_str() {
        "limit" => {
            (values.bandwidth, values.window) =
                (text(&mut form, "bandwidth")?, text(&mut form, "window")?);
            limit(&registrar, &logged_in.provider, &values).await
        }
        "selectors" => {
            (values.select, values.ignore) =
                (text(&mut form, "select")?, text(&mut form, "ignore")?);
            set_selectors(&registrar, id, &values).await
        }
        "add-prefix" => {
            values.url_prefix = text(&mut form, "url_prefix")?;
            add_prefix(&registrar, &logged_in, &values.url_prefix, from).await
        }
        "verify" => verify_prefix(&registrar, &logged_in, &mut form, from).await,
        "confirm-removals" => {
            let confirmed = registrar.query(move |handles| handles.providers.confirm_removals(id));
            confirmed.await.map(|_| saved())
        }
        "close" => close(&registrar, id, &text(&mut form, "confirm")?).await,
        "log-out" => Ok((registrar.sessions.log_out(), Redirect::to("login")).into_response()),
        _ => Err(Problem::bad_request("the form does not say what to do")),
    };
    match outcome {
        Err(problem) => account::render(&registrar, logged_in, values, Some(problem)).await,
        done => done,
    }
}

/// Goes back to the provider's page, which then says that the change was saved.
fn saved() -> Response {
    Redirect::to("account?saved=true").into_response()
}

/// Saves the provider's own limits on bandwidth and hours.
async fn limit(
    registrar: &Registrar,
    provider: &Provider,
    values: &FieldValues,
) -> Result<Response, Problem> {
    let bandwidth =
        optional(values.bandwidth.trim_end_matches("/s"), parse_size)?.filter(|rate| *rate > 0);
    let limits = OwnLimits { bandwidth, window: optional(&values.window, str::parse)? };
    if let Some(both) = limits.window.as_ref().and(provider.terms.narrowed_by(&limits).window) {
        both.that_opens(Timestamp::now()).map_err(Problem::bad_request)?;
    }
    let id = provider.id;
    registrar
        .query(move |handles| handles.providers.edit(|editor| editor.set_own_limits(id, &limits)))
        .await?;
    Ok(saved())
}

/// Saves the selectors with which the provider's pages become Markdown.
async fn set_selectors(
    registrar: &Registrar,
    id: ProviderId,
    values: &FieldValues,
) -> Result<Response, Problem> {
    let checked = |css: &str| Selectors::parse(Some(css), None).map(|_| css.to_owned());
    let (select, ignore) = (optional(&values.select, checked)?, optional(&values.ignore, checked)?);
    let save = move |editor: &mut ProviderEditor| {
        editor.set_text_settings(id, &TextSettings { select, ignore, ..editor.get(id)?.text })
    };
    registrar.query(move |handles| handles.providers.edit(save)).await?;
    Ok(saved())
}

/// Step one for a further prefix.
async fn add_prefix(
    registrar: &Registrar,
    logged_in: &LoggedIn,
    prefix: &str,
    from: IpAddr,
) -> Result<Response, Problem> {
    let request = Request::FurtherPrefix(logged_in.provider.clone().into());
    let prefix = prefix.parse().map_err(Problem::bad_request)?;
    let mut verify = Verify::of(registrar.begin(request, prefix, None, from).await?);
    verify.form_token = Some(logged_in.session.form_token.clone());
    Ok(verify.show())
}

/// Step two for a further prefix.
async fn verify_prefix(
    registrar: &Registrar,
    logged_in: &LoggedIn,
    form: &mut Params,
    from: IpAddr,
) -> Result<Response, Problem> {
    let mut verify = Verify::read(form)?;
    let file = optional(&verify.secret_url, str::parse)?;
    match registrar.finish(logged_in.provider.id, logged_in.password_hash, file, from).await {
        Ok(Some(_)) => Ok(saved()),
        Ok(None) => Err(unproved(
            "that secret has been used or has expired; add the prefix again if it is not listed",
        )),
        Err(problem) => {
            (verify.form_token, verify.error) =
                (Some(logged_in.session.form_token.clone()), Some(problem));
            Ok(verify.show())
        }
    }
}

/// Closes the account, if `confirmation` is its id.
async fn close(
    registrar: &Registrar,
    id: ProviderId,
    confirmation: &str,
) -> Result<Response, Problem> {
    if confirmation.parse() != Ok(id) {
        return Err(Problem::bad_request(format_args!("to close the account, type its id, {id}")));
    }
    registrar.query(move |handles| handles.providers.edit(|editor| editor.close(id))).await?;
    tracing::info!(provider = %id, "a provider closed its account");
    let closed = page(StatusCode::OK, "The account is closed", &Closed);
    Ok((registrar.sessions.log_out(), closed).into_response())
}
