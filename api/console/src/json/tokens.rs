//! `/v1/tokens`.

use axum::{Json, http::StatusCode};
use lcc_net::{JsonBody, NoQuery, Path, Problem, Routes};
use utoipa_axum::routes;

use super::Administrator;
use crate::admin::{AddToken, Admin, NewToken, Revoked, TokenChanges, TokenList, TokenView};
use crate::state::Console;

pub fn routes() -> Routes<Console> {
    Routes::about("Administering").with(routes!(list, add)).with(routes!(show, change, revoke))
}

/// The tokens, without their secrets
#[utoipa::path(get, path = "/v1/tokens", security(("token" = [])),
    responses((status = 200, description = "All of them", body = TokenList)))]
async fn list(
    Administrator(console): Administrator,
    _: NoQuery,
) -> Result<Json<TokenList>, Problem> {
    console.administer(Admin::list_tokens).await.map(Json)
}

/// Make a token
#[utoipa::path(post, path = "/v1/tokens", security(("token" = [])), request_body = AddToken,
    responses((status = 201, description = "Its secret", body = NewToken)))]
async fn add(
    Administrator(console): Administrator,
    _: NoQuery,
    JsonBody(request): JsonBody<AddToken, { 1 << 20 }>,
) -> Result<(StatusCode, Json<NewToken>), Problem> {
    Ok((StatusCode::CREATED, Json(console.administer(|admin| admin.add_token(request)).await?)))
}

/// One token, without its secret
#[utoipa::path(get, path = "/v1/tokens/{name}", security(("token" = [])),
    params(("name" = String, Path)),
    responses((status = 200, description = "Its rights", body = TokenView)))]
async fn show(
    Administrator(console): Administrator,
    Path(name): Path<String>,
    _: NoQuery,
) -> Result<Json<TokenView>, Problem> {
    console.administer(|admin| admin.token(name)).await.map(Json)
}

/// Change what a token may do
#[utoipa::path(patch, path = "/v1/tokens/{name}", security(("token" = [])),
    params(("name" = String, Path)), request_body = TokenChanges,
    responses((status = 200, description = "It, as it is now", body = TokenView)))]
async fn change(
    Administrator(console): Administrator,
    Path(name): Path<String>,
    _: NoQuery,
    JsonBody(changes): JsonBody<TokenChanges, { 1 << 20 }>,
) -> Result<Json<TokenView>, Problem> {
    console.administer(move |admin| admin.change_token(&name, changes)).await.map(Json)
}

/// Revoke a token, and end its subscriptions
#[utoipa::path(delete, path = "/v1/tokens/{name}", security(("token" = [])),
    params(("name" = String, Path)),
    responses((status = 200, description = "Done", body = Revoked)))]
async fn revoke(
    Administrator(console): Administrator,
    Path(name): Path<String>,
    _: NoQuery,
) -> Result<Json<Revoked>, Problem> {
    console.administer(|admin| admin.revoke_token(name)).await.map(Json)
}
