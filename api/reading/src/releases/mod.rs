//! Releases: what a provider or the operator asks for, and what mirrors read and report.

mod caller;

use axum::http::{HeaderMap, StatusCode};
use axum::{Json, extract::State, response::Response};
use jiff::{SignedDuration, Timestamp};
use lcc_catalog::{IfEmpty, PageSize, ReleasesHandle, Rollout};
use lcc_model::{
    FilePage, MirrorName, Order, Ordered, Plan, ProviderId, Quorum, Release, ReleaseId,
    ReleaseRequest, Releases, RollbackRequest, SentReport,
};
use lcc_net::{JsonBody, NoQuery, Path, Problem, Query, Routes};
use tokio::time::{Duration, Instant, timeout_at};
use utoipa_axum::routes;

use crate::{encoding, state::Api, wait::Wait};
use caller::{Caller, InPath};

const FILES_IN_A_PAGE: usize = 5000;
/// How far in the past a release's time may lie. An earlier one is a mistake, such as a missing
/// zone.
const JUST_NOW: SignedDuration = SignedDuration::from_secs(60);
/// How often a front reads a plan again, since it is not told of what its sub-caches decide.
const FRONT_POLL: Duration = Duration::from_millis(500);

lcc_net::query! {
    struct MirrorQuery {
        name: MirrorName,
    }

    /// The plan that the caller has already.
    struct KnownPlan {
        installed: Option<ReleaseId>,
        staging: Option<ReleaseId>,
    }

    struct FilesQuery {
        /// Only what differs from this one
        from: Option<ReleaseId>,
        /// The last page's `next`
        #[param(format = "uint64")]
        after: Option<u64>,
    }
}

pub fn routes() -> Routes<Api> {
    Routes::about("Releases")
        .with(routes!(list, create))
        .with(routes!(roll_back))
        .with(routes!(cancel))
        .with(routes!(files))
        .with(routes!(plan))
        .with(routes!(report, forget))
}

/// A provider's releases, orders and mirrors
#[utoipa::path(get, path = "/v1/providers/{provider}/releases",
    security(("token" = []), ("provider" = [])), params(("provider" = ProviderId, Path)),
    responses((status = 200, description = "The newest release first", body = Releases)))]
async fn list(
    State(api): State<Api>,
    caller: Caller,
    _: NoQuery,
) -> Result<Json<Releases>, Problem> {
    caller.ask(&api, ReleasesHandle::overview).await.map(Json)
}

/// Make a release, now or later
#[utoipa::path(post, path = "/v1/providers/{provider}/releases",
    security(("token" = []), ("provider" = [])), params(("provider" = ProviderId, Path)),
    request_body = ReleaseRequest,
    responses(
        (status = 201, description = "It is made", body = Release),
        (status = 202, description = "It will be made", body = Order),
    ))]
async fn create(
    State(api): State<Api>,
    caller: Caller,
    _: NoQuery,
    JsonBody(request): JsonBody<ReleaseRequest>,
) -> Result<(StatusCode, Json<Ordered>), Problem> {
    caller.may_release()?;
    let now = Timestamp::now();
    let at = match (request.at, request.on_drain) {
        (Some(_), true) => return Err(Problem::bad_request("give at or on_drain, not both")),
        (Some(at), _) if at < now - JUST_NOW => {
            return Err(Problem::bad_request(format_args!("{at} has passed; it is now {now:.0}")));
        }
        (at, on_drain) => at.or((!on_drain).then_some(now)),
    };
    if request.force && at != Some(now) {
        return Err(Problem::invalid("force", "it is only for a release that is made now"));
    }
    let if_empty = if request.force { IfEmpty::RollOut } else { IfEmpty::Refuse };
    let quorum = request.quorum.unwrap_or(Quorum::ALL);
    let order =
        Order { at, quorum, timeout: request.timeout.unwrap_or(api.config.release_timeout) };
    let ordered =
        caller.change(&api, move |releases, id| releases.order(id, order, if_empty)).await?;
    let is_made = matches!(ordered, Ordered::Made(_));
    Ok((if is_made { StatusCode::CREATED } else { StatusCode::ACCEPTED }, Json(ordered)))
}

/// Install an earlier release
#[utoipa::path(post, path = "/v1/providers/{provider}/releases/rollback",
    security(("token" = []), ("provider" = [])), params(("provider" = ProviderId, Path)),
    request_body = RollbackRequest,
    responses((status = 200, description = "That release", body = Release)))]
async fn roll_back(
    State(api): State<Api>,
    caller: Caller,
    _: NoQuery,
    JsonBody(RollbackRequest { to, quorum, timeout }): JsonBody<RollbackRequest>,
) -> Result<Json<Release>, Problem> {
    caller.may_release()?;
    let rollout = Rollout {
        quorum: quorum.unwrap_or(Quorum::NONE),
        timeout: timeout.unwrap_or(api.config.release_timeout),
    };
    let work = move |releases: &ReleasesHandle, id| releases.roll_back(id, to, rollout);
    caller.change(&api, work).await.map(Json)
}

/// Cancel the release that is staging, and all orders
#[utoipa::path(post, path = "/v1/providers/{provider}/releases/cancel",
    security(("token" = []), ("provider" = [])), params(("provider" = ProviderId, Path)),
    responses((status = 204, description = "Done")))]
async fn cancel(State(api): State<Api>, caller: Caller, _: NoQuery) -> Result<StatusCode, Problem> {
    caller.may_release()?;
    caller.change(&api, |releases, id| releases.cancel(id)).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Stop counting a mirror toward the quorum
#[utoipa::path(delete, path = "/v1/providers/{provider}/mirrors",
    security(("token" = []), ("provider" = [])),
    params(("provider" = ProviderId, Path), MirrorQuery),
    responses((status = 204, description = "Done")))]
async fn forget(
    State(api): State<Api>,
    caller: Caller,
    Query(mut params): Query,
) -> Result<StatusCode, Problem> {
    caller.may_release()?;
    let MirrorQuery { name } = MirrorQuery::take(&mut params)?;
    params.finish()?;
    caller.ask(&api, move |releases, id| releases.forget_mirror(id, &name)).await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Report what a mirror has staged and installed
#[utoipa::path(post, path = "/v1/providers/{provider}/mirrors", security(("token" = [])),
    params(("provider" = ProviderId, Path)), request_body = SentReport,
    responses((status = 200, description = "What it is to do", body = Plan)))]
async fn report(
    State(api): State<Api>,
    caller: Caller,
    _: NoQuery,
    JsonBody(SentReport { report, sender }): JsonBody<SentReport>,
) -> Result<Json<Plan>, Problem> {
    caller.may_mirror()?;
    let work = move |releases: &ReleasesHandle, id| releases.record_mirror(id, &report, sender);
    caller.ask(&api, work).await.map(Json)
}

/// Which release is installed, and which is staging
///
/// With `wait`, it answers once the plan differs from the one that the caller has.
#[utoipa::path(get, path = "/v1/providers/{provider}/plan",
    security(("token" = []), ("provider" = [])),
    params(("provider" = ProviderId, Path), KnownPlan, Wait),
    responses((status = 200, description = "The plan", body = Plan)))]
async fn plan(
    State(api): State<Api>,
    caller: Caller,
    Query(mut params): Query,
) -> Result<Json<Plan>, Problem> {
    let known = KnownPlan::take(&mut params)?;
    let deadline = Wait::take(&mut params)?.deadline();
    params.finish()?;

    let mut changes = caller.ask(&api, |releases, _| Ok(releases.watch_plans())).await?;
    loop {
        let (plan, now) = (caller.ask(&api, ReleasesHandle::plan).await?, Instant::now());
        if (plan.installed, plan.staging) != (known.installed, known.staging) || now >= deadline {
            return Ok(Json(plan));
        }
        let wake = if api.store.is_front() { deadline.min(now + FRONT_POLL) } else { deadline };
        let changed = async {
            // Any provider's release wakes all mirrors, so they look in turn.
            lcc_io::pace(&caller.party).await;
            changes.changed().await
        };
        let waited = api.stop.run_until_cancelled(timeout_at(wake, changed)).await;
        if matches!(waited, None | Some(Ok(Err(_)))) {
            return Ok(Json(plan));
        }
    }
}

/// A page of a release's files
#[utoipa::path(get, path = "/v1/providers/{provider}/releases/{release}/files",
    security(("token" = []), ("provider" = [])),
    params(("provider" = ProviderId, Path), ("release" = ReleaseId, Path), FilesQuery),
    responses(
        (status = 200, description = "The files", body = FilePage),
        (status = 410, description = "`from` is no longer kept"),
    ))]
async fn files(
    State(api): State<Api>,
    caller: Caller,
    Path(InPath { release, .. }): Path<InPath>,
    Query(mut params): Query,
    request: HeaderMap,
) -> Result<Response, Problem> {
    let release = release.ok_or_else(|| Problem::bad_request("the release is missing"))?;
    let FilesQuery { from, after } = FilesQuery::take(&mut params)?;
    params.finish()?;
    let (shared, party) = (api.clone(), caller.party.clone());
    let work = move |releases: &ReleasesHandle, id| {
        let room = shared.answers.room(&party, PageSize::MOST_BYTES);
        let size = PageSize { changes: FILES_IN_A_PAGE, bytes: room.bytes() };
        Ok((releases.files(id, release, from, after.unwrap_or(0), size)?, room))
    };
    let (page, room) = caller.ask(&api, work).await?;
    encoding::json(&request, page.files.len(), page, room).await
}
