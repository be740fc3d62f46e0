//! The two steps as a JSON API.

use axum::extract::State;
use axum::http::{StatusCode, header};
use axum::{Json, response::IntoResponse};
use jiff::Timestamp;
use lcc_model::{Prefix, ProviderId, Secret, SiteAddress, WebUrl};
use lcc_net::{ClientIp, JsonBody, NoQuery, Path, Problem, Routes};
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use utoipa_axum::routes;

use crate::{Registrar, claim::Request, registrar::Proved};

pub fn routes() -> Routes<Registrar> {
    Routes::about("Registering").with(routes!(begin)).with(routes!(verify))
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Begin {
    /// A site or a folder of one. It may lack its scheme, or name a page in the folder.
    #[schema(example = "https://example.org/")]
    url_prefix: String,
    email: Option<String>,
    id: Option<ProviderId>,
    /// With `id`, asks for a further prefix.
    password: Option<String>,
    #[serde(default)]
    lost_password: bool,
}

#[derive(Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
struct Verify {
    password: String,
    secret_url: Option<WebUrl>,
}

#[derive(Serialize, ToSchema)]
struct Begun {
    id: ProviderId,
    /// It works once the secret has been found.
    password: String,
    secret: String,
    secret_url: WebUrl,
    expires_at: Timestamp,
    /// The account that the site has already. Going on makes a second one, with documents of its own.
    #[serde(skip_serializing_if = "Option::is_none")]
    registered_to: Option<ProviderId>,
    /// What became of the mail, if one was asked for.
    #[serde(skip_serializing_if = "Option::is_none")]
    mail: Option<String>,
}

#[derive(Serialize, ToSchema)]
struct Verified {
    url_prefix: Prefix,
}

/// Step one: get an id, a password and a secret
#[utoipa::path(post, path = "/v1/registrations", security(()), request_body = inline(Begin),
    responses(
        (status = 201, description = "Publish `secret` at `secret_url`", body = inline(Begun)),
    ))]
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
            Request::FurtherPrefix(
                registrar.passwords.authenticate(&id, &password, from).await?.into(),
            )
        }
        _ => {
            return Err(Problem::bad_request(
                "give id and password for a further prefix, or lost_password without a password",
            ));
        }
    };
    let site = begin
        .url_prefix
        .parse::<SiteAddress>()
        .map_err(|why| Problem::invalid("url_prefix", why))?;
    let ticket = registrar.begin(request, site.prefix, begin.email.as_deref(), from).await?;
    let password = ticket.password.map(|new| new.reveal().to_owned()).or(begin.password);
    let body = Begun {
        id: ticket.id,
        password: password.unwrap_or_default(),
        secret: ticket.secret.reveal().into(),
        secret_url: ticket.secret_url,
        expires_at: ticket.expires_at,
        mail: ticket.mail,
        registered_to: ticket.registered_to,
    };
    Ok((StatusCode::CREATED, [(header::CACHE_CONTROL, "no-store")], Json(body)))
}

/// Step two: have the cache find the secret on the site
#[utoipa::path(post, path = "/v1/registrations/{id}/verify", security(()),
    params(("id" = ProviderId, Path)), request_body = inline(Verify),
    responses(
        (status = 200, description = "The prefix is proved", body = inline(Verified)),
        (status = 422, description = "It is not, and `detail` says why"),
    ))]
async fn verify(
    State(registrar): State<Registrar>,
    ClientIp(from): ClientIp,
    Path(id): Path<String>,
    _: NoQuery,
    JsonBody(Verify { password, secret_url }): JsonBody<Verify>,
) -> Result<impl IntoResponse, Problem> {
    let id = id.parse().map_err(Problem::not_found)?;
    let Proved { prefix, .. } =
        registrar.verify(id, &Secret::new(&password), secret_url, from).await?;
    Ok(Json(Verified { url_prefix: prefix }))
}
