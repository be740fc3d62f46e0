//! The relay: routes with which this mirror stands in for the cache toward other mirrors.
//!
//! Content comes from this mirror's disk. All else is passed upstream with the caller's own token,
//! so the cache alone decides who may do what, and counts each mirror by itself.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::body::{Body, Bytes};
use axum::extract::{Path, Request, State};
use axum::http::{self, HeaderMap, HeaderName, StatusCode, header};
use axum::response::{IntoResponse, Response};
use axum::{Router, routing::get, routing::post};
use lcc_io::At;
use lcc_model::{ReleaseId, Sha256};
use lcc_net::Problem;
use parking_lot::Mutex;

use crate::{response, shared::Shared};

/// The header that counts the relays a request has passed. Without it, relays that name each other
/// would pass a request round for ever.
const HOPS: HeaderName = HeaderName::from_static("lcc-hops");
const MAX_HOPS: u8 = 8;
/// The caller's headers that go upstream.
const PASSED_ON: [HeaderName; 3] =
    [header::AUTHORIZATION, header::ACCEPT_ENCODING, header::CONTENT_TYPE];
const MAX_REPORT_BYTES: usize = 64 << 10;
/// How long the cache's acceptance of a token is remembered. A revoked token works this much
/// longer.
const TOKEN_CACHE_TIME: Duration = Duration::from_secs(2);
/// How long a request for a release's files waits for this mirror to stage that release.
const STAGING_WAIT: Duration = Duration::from_secs(5);

/// The state of the relay's routes.
struct Relay {
    shared: Arc<Shared>,
    /// When the cache last accepted each token, by its hash.
    accepted: Mutex<HashMap<Sha256, Instant>>,
}

type RelayState = State<Arc<Relay>>;

pub fn routes(shared: Arc<Shared>) -> Router {
    let provider = format!("/v1/providers/{}", shared.options.provider);
    Router::new()
        .route(&format!("{provider}/plan"), get(pass_on))
        .route(&format!("{provider}/mirrors"), post(pass_on))
        .route(&format!("{provider}/releases/{{release}}/files"), get(files))
        .route("/v1/content/{sha256}", get(content))
        .with_state(Arc::new(Relay { shared, accepted: Mutex::default() }))
}

/// Answers a request with the upstream's answer to it.
async fn pass_on(State(relay): RelayState, request: Request) -> Result<Response, Problem> {
    let (method, uri, headers) =
        (request.method().clone(), request.uri().to_string(), request.headers().clone());
    let mut passed = http::Request::new(lcc_net::body(request, MAX_REPORT_BYTES).await?);
    *passed.method_mut() = method;
    relay.ask(uri.split_once("/v1/").unwrap_or_default().1, &headers, passed).await
}

/// Passes on a request for a release's list of files. The request first waits until this mirror has
/// the bodies, so that they come from the upstream only once.
async fn files(
    relay: RelayState,
    Path(release): Path<String>,
    request: Request,
) -> Result<Response, Problem> {
    let (shared, id): (_, ReleaseId) =
        (&relay.shared, release.parse().map_err(Problem::bad_request)?);
    if let Some(refusal) = relay.authorize(request.headers()).await? {
        return Ok(refusal);
    }
    let mut progress = shared.progress.subscribe();
    let tried =
        progress.wait_for(|it| shared.content.tree(id).is_some() || it.failures.contains_key(&id));
    let is_late = tokio::time::timeout(STAGING_WAIT, tried).await.is_err();
    if is_late && shared.plan().is_some_and(|plan| plan.names(id)) {
        let busy = Problem::new(StatusCode::SERVICE_UNAVAILABLE, "the relay is still staging");
        return Err(busy.with_header(header::RETRY_AFTER, 1.into()));
    }
    pass_on(relay, request).await
}

/// Answers with a body from this mirror's disk, or from the upstream if it is not there.
async fn content(
    relay: RelayState,
    Path(sha256): Path<String>,
    request: Request,
) -> Result<Response, Problem> {
    let (sha256, headers) =
        (sha256.parse().map_err(Problem::bad_request)?, request.headers().clone());
    if let Some(refusal) = relay.authorize(&headers).await? {
        return Ok(refusal);
    }
    let held = relay.shared.blocking(move |shared| {
        let Some(path) = shared.content.find(&sha256) else { return Ok(None) };
        let response = response::of_file(&path, sha256, "application/octet-stream", &headers);
        Ok(Some(response.at("use", path)?))
    });
    match held.await {
        Ok(Some(held)) => {
            return Ok(([(header::CONTENT_SECURITY_POLICY, "sandbox")], held).into_response());
        }
        Ok(None) => {}
        Err(error) => tracing::debug!(%error, "asking upstream instead"),
    }
    pass_on(relay, request).await
}

impl Relay {
    /// Asks the cache whether the caller may read this provider, and remembers a yes. Returns
    /// `None` for a yes, and otherwise the cache's refusal, which the caller should get.
    async fn authorize(&self, headers: &HeaderMap) -> Result<Option<Response>, Problem> {
        let (token, asked) = (Sha256::of(credentials(headers)?), Instant::now());
        if self.accepted.lock().get(&token).is_some_and(|at| at.elapsed() < TOKEN_CACHE_TIME) {
            return Ok(None);
        }
        let route = format!("providers/{}/plan", self.shared.options.provider);
        let answer = self.ask(&route, headers, http::Request::default()).await?;
        if !answer.status().is_success() {
            return Ok(Some(answer));
        }
        let mut accepted = self.accepted.lock();
        accepted.retain(|_, at| at.elapsed() < TOKEN_CACHE_TIME);
        accepted.insert(token, asked);
        Ok(None)
    }

    /// Sends `request` for `route` upstream, with the token from the `callers` headers.
    async fn ask(
        &self,
        route: &str,
        callers: &HeaderMap,
        mut request: http::Request<Bytes>,
    ) -> Result<Response, Problem> {
        credentials(callers)?;
        let hops = callers.get(HOPS).and_then(|hops| hops.to_str().ok()?.parse().ok()).unwrap_or(0);
        if hops >= MAX_HOPS {
            return Err(Problem::new(StatusCode::LOOP_DETECTED, "the relays lead to no cache"));
        }
        let headers = request.headers_mut();
        headers.insert(HOPS, u16::from(hops + 1).into());
        headers.extend(
            PASSED_ON
                .into_iter()
                .filter_map(|name| Some((name.clone(), callers.get(name)?.clone()))),
        );

        let answer =
            self.shared.upstreams.current().downloader.client.pass_on(route, request).await;
        let mut answer = answer.map_err(|error| Problem::new(StatusCode::BAD_GATEWAY, error))?;
        for of_that_connection in [header::CONNECTION, header::TRANSFER_ENCODING] {
            answer.headers_mut().remove(of_that_connection);
        }
        Ok(answer.map(Body::new))
    }
}

/// The caller's `Authorization` header. It is required, since a request without one would go
/// upstream with this mirror's own token.
fn credentials(headers: &HeaderMap) -> Result<&[u8], Problem> {
    let need = "a relay needs a token from `lcc token add NAME --mirror` in LCC_TOKEN";
    let given = headers.get(header::AUTHORIZATION).map(|value| value.as_bytes());
    given.ok_or_else(|| Problem::needs_token(need))
}
