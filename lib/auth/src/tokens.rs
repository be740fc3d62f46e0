//! Bearer tokens, by which content users and the operator identify themselves.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::http::{HeaderMap, header};
use lcc_catalog::{Token, TokensHandle};
use lcc_io::Blocking;
use lcc_model::{Secret, Sha256};
use lcc_net::Problem;
use parking_lot::Mutex;

/// How long [`Tokens::find`] trusts an earlier look-up, and so still accepts a revoked token.
const CACHE_LIFETIME: Duration = Duration::from_secs(1);

/// Looks tokens up in the catalog. Clones share one cache of recent look-ups.
#[derive(Clone)]
pub struct Tokens {
    catalog: TokensHandle,
    /// Valid tokens, each with when it was read. It holds no more than the operator has made.
    recent: Arc<Mutex<HashMap<Sha256, (Token, Instant)>>>,
}

impl Tokens {
    pub fn new(catalog: TokensHandle) -> Self {
        Self { catalog, recent: Arc::default() }
    }

    /// The token with this secret. The answer may be up to a second old.
    pub async fn find(&self, secret: Secret) -> Result<Option<Token>, Problem> {
        if let Some((token, read_at)) = self.recent.lock().get(&secret.hash())
            && read_at.elapsed() < CACHE_LIFETIME
        {
            return Ok(Some(token.clone()));
        }
        self.find_uncached(secret).await
    }

    /// Like [`Self::find`], but always asks the catalog, so a revoked token is refused at once.
    pub async fn find_uncached(&self, secret: Secret) -> Result<Option<Token>, Problem> {
        let (hash, asked_at) = (secret.hash(), Instant::now());
        let token = self.catalog.run(move |tokens| tokens.find(&secret)).await;
        let token = token.map_err(Problem::unavailable)?;
        match &token {
            Some(token) => self.recent.lock().insert(hash, (token.clone(), asked_at)),
            None => self.recent.lock().remove(&hash),
        };
        Ok(token)
    }
}

/// The secret in a request's `Authorization: Bearer` header.
pub fn bearer(headers: &HeaderMap) -> Option<Secret> {
    let (scheme, secret) = headers.get(header::AUTHORIZATION)?.to_str().ok()?.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then(|| Secret::new(secret))
}

/// A 401 that says `why`, and then how to get and send a token.
pub fn unauthorized(why: &str) -> Problem {
    let advice = "the operator makes one with `lcc token add NAME`; put it in LCC_TOKEN, \
                  or send it as `Authorization: Bearer TOKEN`";
    Problem::needs_token(format_args!("{why}: {advice}"))
}

/// The 401 for a secret that belongs to no token.
pub fn unknown_token() -> Problem {
    unauthorized("this token is unknown or revoked")
}
