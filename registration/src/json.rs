//! The two steps as a JSON API.

use axum::extract::{Path, State};
use axum::http::{StatusCode, header};
use axum::{Json, Router, response::IntoResponse, routing::post};
use lcc_model::{Prefix, ProviderId, Secret, WebUrl};
use lcc_net::{ClientIp, JsonBody, NoQuery, Problem};
use serde::Deserialize;
use serde_json::json;

use crate::{Registrar, claim::Request};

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
    id: Option<ProviderId>,
    /// With `id`, asks for a further prefix.
    password: Option<String>,
    #[serde(default)]
    lost_password: bool,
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
    JsonBody(begin): JsonBody<Begin>,
) -> Result<impl IntoResponse, Problem> {
    let request = match (begin.lost_password, begin.id, &begin.password) {
        (false, None, None) => Request::NewProvider,
        (true, id, None) => Request::LostPassword(id),
        (false, Some(id), Some(password)) => {
            let (id, password) = (id.to_string(), Secret::new(password));
            Request::FurtherPrefix(registrar.gate.authenticate(&id, &password, from).await?.into())
        }
        _ => {
            return Err(Problem::bad_request(
                "give id and password for a further prefix, or lost_password without a password",
            ));
        }
    };
    let ticket = registrar.begin(request, begin.url_prefix, begin.email.as_deref(), from).await?;
    let mut body = json!({
        "id": ticket.id,
        "password": ticket.password.as_ref().map(Secret::reveal).or(begin.password.as_deref()),
        "secret": ticket.secret.reveal(),
        "secret_url": ticket.secret_url,
        "expires_at": ticket.expires_at,
    });
    if let Some(mail) = ticket.mail {
        body["mail"] = mail.into();
    }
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
    let prefix = registrar.verify(id, &Secret::new(&password), secret_url, from).await?;
    Ok(Json(json!({"url_prefix": prefix})))
}
