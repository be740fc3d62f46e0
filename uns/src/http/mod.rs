//! The provider protocol over HTTP: `POST /v1/connections` is `init`, and `POST /v1/sets` is `set`.

mod entry_buffer;
mod json;
mod json_reader;
mod set;
mod set_result;

use std::io::{self, Cursor};
use std::net::IpAddr;

use axum::extract::State;
use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::{Json, body::Body};
use futures_util::TryStreamExt;
use lcc_auth::{challenge, no_credentials};
use lcc_catalog::Provider;
use lcc_model::{Prefix, ProviderStatus, Refusal, StatusRequest, WebUrl};
use lcc_net::{ClientIp, NoQuery, Problem, Query, Routes};
use lcc_xml_schemas::{Init, Request, write};
use tokio::io::{AsyncRead, AsyncReadExt, Sink};
use tokio_util::io::{ReaderStream, StreamReader};
use utoipa_axum::routes;

use self::{set::Set, set_result::SetResult};
use crate::xml_stream::{XmlStream, malformed, within_idle_timeout};
use crate::{Intake, outbox::Outbox, tcp};

const XML: &str = "application/xml";
const JSON: &str = "application/json";
/// How far into a body its first character is looked for.
const SNIFFED: usize = 4096;

/// The `set_result` for a request, in the format of that request.
struct Reply {
    mime: &'static str,
    outcome: Result<(), Refusal>,
    outbox: Outbox,
}

impl Intake {
    /// The provider protocol over HTTP.
    pub fn routes(&self) -> Routes {
        routes().with_state(self.clone())
    }
}

pub fn routes() -> Routes<Intake> {
    Routes::about("Notifying").with(routes!(connection)).with(routes!(set))
}

lcc_net::query! {
    struct StatusQuery {
        /// That of the last status that was read. Later errors are listed again
        last_error: Option<u64>,
        /// A URL prefix, under which the documents are counted
        within: Option<Prefix>,
        /// A URL, of which the status says whether it is stored or queued
        sample: Option<WebUrl>,
    }
}

/// A provider's status, with the errors since it last asked
#[utoipa::path(post, path = "/v1/connections", security(("provider" = [])),
    params(StatusQuery),
    responses(
        (status = 200, description = "As XML if `Accept` asks for it",
            content((ProviderStatus = "application/json"), ("application/xml"))),
    ))]
async fn connection(
    State(intake): State<Intake>,
    ClientIp(from): ClientIp,
    Query(mut query): Query,
    headers: HeaderMap,
) -> Result<Response, Problem> {
    let StatusQuery { last_error, within, sample } = StatusQuery::take(&mut query)?;
    query.finish()?;
    if last_error.is_some_and(|seen| i64::try_from(seen).is_err()) {
        return Err(Problem::bad_request("last_error is larger than any that a status gives"));
    }
    let provider = intake.passwords.basic(&headers, from).await?.ok_or_else(no_credentials)?;
    let is_xml = headers.get(header::ACCEPT).is_some_and(names_xml);
    let wishes = headers.get("prefer").and_then(|wishes| wishes.to_str().ok()).unwrap_or_default();
    let wants = |part| !is_xml || wishes.split(',').any(|wish| wish.trim() == part);
    let (prefixes, retrying) = (wants("prefixes"), wants("retrying"));
    let asks = StatusRequest { last_error, prefixes, retrying, within, sample };
    let status = intake.record_connection(provider, from, asks).await;
    if !is_xml {
        return Ok(Json(status).into_response());
    }
    let mut xml = String::new();
    write::init_accepted(&mut xml, &status);
    Ok(([(header::CONTENT_TYPE, XML)], xml).into_response())
}

/// Say which URLs have changed
///
/// The body is JSON or a `lococa:set`, and the result comes in the same format.
#[utoipa::path(post, path = "/v1/sets", security(("provider" = [])),
    request_body(content((Set = "application/json"), (String = "application/xml"))),
    responses(
        (status = 200, description = "The set is on disk",
            content((SetResult = "application/json"), ("application/xml"))),
        (status = "4XX", description = "The set is rejected, and has changed nothing",
            content((SetResult = "application/json"), ("application/xml"))),
        (status = "5XX", description = "Send it again later",
            content((SetResult = "application/json"), ("application/xml"))),
    ))]
async fn set(
    State(intake): State<Intake>,
    ClientIp(from): ClientIp,
    _: NoQuery,
    headers: HeaderMap,
    body: Body,
) -> Result<Response, Problem> {
    let mut input = StreamReader::new(body.into_data_stream().map_err(io::Error::other));
    let reply = take(&intake, &headers, from, &mut input).await;
    tokio::spawn(tcp::linger(input));

    let Reply { mime, outcome, outbox } = reply?;
    let status =
        outcome.map_or_else(|refusal| Problem::status_of(refusal.code), |()| StatusCode::OK);
    let body =
        Body::from_stream(ReaderStream::new(outbox.into_reader().map_err(Problem::unavailable)?));
    let headers = [(header::CONTENT_TYPE, mime), (header::X_CONTENT_TYPE_OPTIONS, "nosniff")];
    Ok((status, headers, body).into_response())
}

/// Authenticates the provider, and takes the set in whichever format the body has.
async fn take(
    intake: &Intake,
    headers: &HeaderMap,
    from: IpAddr,
    mut input: impl AsyncRead + Unpin,
) -> Result<Reply, Problem> {
    let provider = intake.passwords.basic(headers, from).await?;
    if headers.get(header::CONTENT_ENCODING).is_some_and(|coding| coding != "identity") {
        let detail = "send the set without a Content-Encoding";
        return Err(Problem::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, detail));
    }
    let patience = if provider.is_some() { intake.config.idle_timeout } else { tcp::INIT_TIMEOUT };
    let start = within_idle_timeout(patience, start_of(&mut input)).await?;
    let is_xml = match start.iter().find(|byte| b"<{[".contains(byte)) {
        Some(first) => *first == b'<',
        None => headers.get(header::CONTENT_TYPE).is_some_and(names_xml),
    };
    let input = Cursor::new(start).chain(input);
    if is_xml {
        let mut xml = XmlStream::new(input, None, intake.config.idle_timeout);
        let outcome = take_xml(intake, provider, from, &mut xml).await?;
        return Ok(Reply { mime: XML, outcome, outbox: xml.into_parts().2 });
    }
    let (provider, mut outbox) = (provider.ok_or_else(no_credentials)?, Outbox::default());
    let outcome = json::take_set(intake, &provider, input, &mut outbox).await;
    Ok(Reply { mime: JSON, outcome, outbox })
}

/// Reads until the format shows, and far enough for a byte-order mark. The `Content-Type` is no
/// guide, since curl's default is that of a form.
async fn start_of(input: &mut (impl AsyncRead + Unpin)) -> io::Result<Vec<u8>> {
    let mut start = Vec::with_capacity(SNIFFED);
    let shows = |start: &[u8]| start.len() >= 3 && start.iter().any(u8::is_ascii_graphic);
    while !shows(&start) && start.len() < SNIFFED && input.read_buf(&mut start).await? > 0 {}
    Ok(start)
}

/// Takes a set in XML. The outer error refuses the request, and the inner one the set. A body may
/// begin with an `init`, as the 2002 dialect does; the set is then that provider's.
async fn take_xml(
    intake: &Intake,
    mut provider: Option<Provider>,
    from: IpAddr,
    xml: &mut XmlStream<impl AsyncRead + Unpin, Sink>,
) -> Result<Result<(), Refusal>, Problem> {
    let mut request = match provider {
        Some(_) => xml.next().await,
        None => tokio::time::timeout(tcp::INIT_TIMEOUT, xml.next()).await.unwrap_or(Ok(None)),
    };
    if let Ok(Some(Request::Init(Init { id, password, .. }))) = &request {
        provider =
            Some(intake.passwords.authenticate(id, password, from).await.map_err(challenge)?);
        request = xml.next().await;
    }
    let provider = provider.ok_or_else(no_credentials)?;
    let refusal = match request {
        Ok(Some(Request::SetStart { start, legacy })) => {
            return Ok(xml.take_set(intake, &provider, start, legacy).await);
        }
        Ok(_) => malformed("the body must hold a lococa:set"),
        Err(refusal) => refusal,
    };
    xml.reject_set(&refusal);
    Ok(Err(refusal))
}

/// True if a `Content-Type` or `Accept` header names XML.
fn names_xml(types: &HeaderValue) -> bool {
    types.to_str().is_ok_and(|types| types.to_ascii_lowercase().contains("/xml"))
}
