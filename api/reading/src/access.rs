//! Who is reading, and what they may see.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use axum::extract::FromRequestParts;
use axum::http::{HeaderMap, header, request::Parts};
use lcc_model::{ProviderId, Secret, Sha256};
use lcc_net::Problem;
use lcc_store::{Store, Token};
use parking_lot::Mutex;

use crate::{Api, storage};

/// A revoked token works for this much longer.
const REMEMBERED: Duration = Duration::from_secs(1);

/// Tokens that were valid a moment ago. There are no more of them than the operator has made.
#[derive(Default)]
pub struct Tokens(Mutex<HashMap<Sha256, (Token, Instant)>>);

impl Tokens {
    pub async fn find(&self, store: &Store, secret: Secret) -> Result<Option<Token>, Problem> {
        let hash = secret.hash();
        if let Some((token, _)) =
            self.0.lock().get(&hash).filter(|(_, read)| read.elapsed() < REMEMBERED)
        {
            return Ok(Some(token.clone()));
        }
        let asked = Instant::now();
        let token = store.run(move |store| store.catalog.token(&secret)).await.map_err(storage)?;
        match &token {
            Some(token) => self.0.lock().insert(hash, (token.clone(), asked)),
            None => self.0.lock().remove(&hash),
        };
        Ok(token)
    }
}

/// A content user. Without a token, the cache is open to read.
#[derive(Debug, Clone)]
pub struct Reader {
    pub token: Option<Token>,
}

impl Reader {
    /// The providers whose documents it may read. `None` is all of them.
    pub fn providers(&self) -> Option<&[ProviderId]> {
        self.token.as_ref()?.providers.as_deref()
    }

    pub fn may_read(&self, provider: ProviderId) -> Result<(), Problem> {
        if self.providers().is_none_or(|allowed| allowed.contains(&provider)) {
            return Ok(());
        }
        Err(Problem::forbidden(format_args!("this token may not read provider {provider}")))
    }
}

impl FromRequestParts<Api> for Reader {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, api: &Api) -> Result<Self, Problem> {
        let bearer = bearer(&parts.headers);
        let token = match bearer.clone() {
            Some(secret) => api.tokens.find(&api.store, secret).await?,
            None => None,
        };
        if token.is_some() || api.config.public_read {
            return Ok(Self { token });
        }
        Err(unauthorized(if bearer.is_some() {
            "this token is unknown or revoked"
        } else {
            "reading needs a token"
        }))
    }
}

pub fn bearer(headers: &HeaderMap) -> Option<Secret> {
    let (scheme, secret) = headers.get(header::AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then(|| Secret::new(secret))
}

pub fn unauthorized(why: &str) -> Problem {
    let advice = "the operator makes one with `lcc token add NAME`; put it in LCC_TOKEN, \
                  or send it as `Authorization: Bearer TOKEN`";
    Problem::needs_token(format_args!("{why}: {advice}"))
}
