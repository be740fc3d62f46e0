//! What the operator's forms do. The field `do` says which was sent.

use axum::extract::State;
use axum::http::{HeaderMap, StatusCode, Uri};
use axum::response::{IntoResponse, Response};
use lcc_io::Blocking;
use lcc_model::ProviderId;
use lcc_net::openapi::{Page, PageForm};
use lcc_net::pages::{Entries, Frame};
use lcc_net::{Form, Problem};

use super::login::{self, Operator};
use super::{add, provider, tokens};
use crate::admin::{self, Admin, ProviderChanges, StopTrack, Typed};
use crate::state::Console;

/// The forms of the operator's pages
#[utoipa::path(post, path = "/operator", security(("token" = []), ()),
    request_body(content = inline(PageForm), content_type = "application/x-www-form-urlencoded"),
    responses(Page))]
pub async fn submit(
    State(console): State<Console>,
    uri: Uri,
    headers: HeaderMap,
    Form(form): Form,
) -> Result<Response, Problem> {
    console.logins.sessions.check_origin(&headers)?;
    let form = Entries::of(form);
    let action = form.required("do", str::parse::<String>)?;
    if action == "log-in" {
        return Ok(login::log_in(&console, &headers, form).await);
    }
    let Some(mut operator) = Operator::recognise(&console, &uri, &headers).await? else {
        let ended =
            Problem::new(StatusCode::UNAUTHORIZED, "your login has ended, so nothing was done");
        return Ok(login::show(&Frame::default(), &Entries::default().with_problem(ended)));
    };
    if let Some(session) = &operator.session {
        session.check_form(&form)?;
    }
    // The address of this request is not that of the page which it may show again.
    let page = match action.as_str() {
        "track" | "add-provider" => "operator/add",
        "add-token" => "operator/tokens",
        _ => "operator/providers",
    };
    operator.frame.menu.iter_mut().for_each(|item| item.is_current = item.path == page);
    let done_at = |path| operator.link(path).with("done", &action);
    match action.as_str() {
        "log-out" => {
            let next = done_at("");
            let Some(session) = operator.session else { return Ok(next.into_response()) };
            Ok((console.logins.log_out(session).await?, next).into_response())
        }
        "track" => Ok(add::track(&operator, form).await),
        "add-provider" => Ok(add::provider(&operator, form).await),
        "add-token" => tokens::add(&operator, form).await,
        "revoke" => {
            let name = tokens::name_in(&form)?;
            console.administer(|admin| admin.revoke_token(name)).await?;
            Ok(done_at("/tokens").into_response())
        }
        "unsubscribe" => {
            let id = form.required("subscription", str::parse)?;
            console
                .handles
                .subscriptions
                .run(move |all| all.unsubscribe(id))
                .await
                .map_err(Problem::storage)?;
            Ok(done_at("/subscriptions").into_response())
        }
        _ => act_on_provider(&operator, &action, form).await,
    }
}

async fn act_on_provider(
    operator: &Operator,
    action: &str,
    form: Entries,
) -> Result<Response, Problem> {
    let (console, id) = (&operator.console, || form.required("provider", str::parse::<ProviderId>));
    // Each gives the number of documents that it concerns, if that is worth saying.
    let work: fn(&Admin, ProviderId) -> admin::Result<Option<u64>> = match action {
        "pause" => |admin, id| set_paused(admin, id, true),
        "resume" => |admin, id| set_paused(admin, id, false),
        "try-now" => |admin, id| admin.try_now(id).map(|_| None),
        "confirm-removals" => |admin, id| Ok(Some(admin.confirm_removals(id)?.removed)),
        "re-extract" => |admin, id| Ok(Some(admin.extract_again(id)?.documents)),
        "stop-track" => {
            |admin, id| Ok(Some(admin.stop_track(id, StopTrack { remove: false })?.documents))
        }
        "remove" => |admin, id| admin.remove_provider(id).map(|_| None),
        "set-terms" => return provider::set_terms(operator, id()?, form).await,
        "reset-password" => {
            let id = id()?;
            let credentials = console.administer(move |admin| admin.reset_password(id)).await?;
            return Ok(add::show_password(operator, credentials, "The password is replaced").await);
        }
        _ => return Err(Problem::invalid("do", "the pages have no such form")),
    };
    let id = id()?;
    let count = console.administer(move |admin| work(admin, id)).await?;
    let next =
        if action == "remove" { operator.link("/providers") } else { operator.provider_link(&id) };
    let count = count.map(|count| count.to_string()).unwrap_or_default();
    Ok(next.with("done", action).with("count", count).into_response())
}

fn set_paused(admin: &Admin, id: ProviderId, paused: bool) -> admin::Result<Option<u64>> {
    let changes = ProviderChanges { paused: Typed::Text(paused.to_string()), ..Default::default() };
    admin.change_provider(id, &changes).map(|_| None)
}
