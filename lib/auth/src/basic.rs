//! A provider's id and password in HTTP Basic authentication.

use std::net::IpAddr;

use axum::http::{HeaderMap, HeaderValue, header};
use base64::{Engine, engine::general_purpose::STANDARD};
use lcc_catalog::Provider;
use lcc_model::{Code, Refusal, Secret};
use lcc_net::Problem;

use crate::Passwords;

impl Passwords {
    /// The provider that the `Authorization` header proves, or `None` if there is no such header.
    pub async fn basic(
        &self,
        headers: &HeaderMap,
        from: IpAddr,
    ) -> Result<Option<Provider>, Problem> {
        let Some(value) = headers.get(header::AUTHORIZATION) else { return Ok(None) };
        let (id, password) = basic_credentials(value).ok_or_else(no_credentials)?;
        self.authenticate(&id, &password, from).await.map(Some).map_err(challenge)
    }
}

/// The id and the password in an `Authorization` header, if it is well-formed and of the Basic
/// scheme.
pub fn basic_credentials(value: &HeaderValue) -> Option<(String, Secret)> {
    let (scheme, encoded) = value.to_str().ok()?.split_once(' ')?;
    let pair =
        STANDARD.decode(encoded.trim()).ok().filter(|_| scheme.eq_ignore_ascii_case("basic"))?;
    let (id, password) = str::from_utf8(&pair).ok()?.split_once(':')?;
    Some((id.into(), Secret::new(password)))
}

/// The 401 for a request that brings no id and password.
pub fn no_credentials() -> Problem {
    let reason = "send the provider's id and password by Basic authentication, \
                  as curl --user ID:PASSWORD does";
    challenge(Refusal::new(Code::BAD_CREDENTIALS, reason))
}

/// Turns a refused password into a response that asks for Basic authentication.
pub fn challenge(refusal: Refusal) -> Problem {
    let basic = HeaderValue::from_static("Basic realm=\"lcc providers\"");
    Problem::from(refusal).with_header(header::WWW_AUTHENTICATE, basic)
}
