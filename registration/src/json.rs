//! The two steps as a JSON API.

use axum::extract::{Path, State};
use axum::http::{StatusCode, header};
use axum::{Json, Router, response::IntoResponse, routing::post};
use lcc_model::{Prefix, Secret, WebUrl};
use lcc_net::{ClientIp, JsonBody, NoQuery, Problem};
use serde::Deserialize;
use serde_json::json;

use crate::Registrar;

pub fn routes() -> Router<Registrar> {
    Router::new()
        .route("/v1/registrations", post(begin))
        .route("/v1/registrations/{id}/verify", post(verify))
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Begin {
    url_prefix: Prefix,
    email: Option<String>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Verify {
    password: String,
    secret_url: Option<WebUrl>,
}

async fn begin(
    State(registrar): State<Registrar>,
    ClientIp(from): ClientIp,
    _: NoQuery,
    JsonBody(Begin { url_prefix, email }): JsonBody<Begin>,
) -> Result<impl IntoResponse, Problem> {
    let email = email.map(|email| email.trim().to_owned()).filter(|email| !email.is_empty());
    let ticket = registrar.begin(url_prefix, email, from).await?;
    let body = json!({
        "id": ticket.id,
        "password": ticket.password.reveal(),
        "secret": ticket.secret.reveal(),
        "secret_url": ticket.secret_url,
        "expires_at": ticket.expires_at,
    });
    Ok((StatusCode::CREATED, [(header::CACHE_CONTROL, "no-store")], Json(body)))
}

async fn verify(
    State(registrar): State<Registrar>,
    ClientIp(from): ClientIp,
    Path(id): Path<String>,
    _: NoQuery,
    JsonBody(Verify { password, secret_url }): JsonBody<Verify>,
) -> Result<impl IntoResponse, Problem> {
    let id = id.parse().map_err(Problem::not_found)?;
    let prefix = registrar.verify(id, Secret::new(&password), secret_url, from).await?;
    Ok(Json(json!({"url_prefix": prefix})))
}
