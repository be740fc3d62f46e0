//! Bearer tokens, by which content users and the operator identify themselves.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::http::{HeaderMap, header};
use lcc_catalog::{Token, TokensHandle};
use lcc_io::{Blocking, Turns};
use lcc_model::{Secret, Sha256};
use lcc_net::Problem;
use parking_lot::Mutex;
use tokio::time::timeout;

/// How long [`Tokens::find`] trusts an earlier look-up, and so still accepts a revoked token.
const CACHE_LIFETIME: Duration = Duration::from_secs(1);

/// How long the catalog may take to answer, and how long if an earlier answer may stand in.
const PATIENCE: Duration = Duration::from_secs(4);
const PATIENCE_WITH_MEMORY: Duration = Duration::from_secs(1);

/// How many look-ups may block at once.
static TURNS: Turns = Turns::new(8);

/// Looks tokens up in the catalog. Clones share one cache of recent look-ups.
#[derive(Clone)]
pub struct Tokens {
    catalog: TokensHandle,
    /// The hash of the admin token that this process was started with.
    of_variable: Option<Sha256>,
    /// Valid tokens, each with when it was read. It holds no more than the operator has made.
    recent: Arc<Mutex<HashMap<Sha256, (Token, Instant)>>>,
}

impl Tokens {
    /// `of_variable` is an admin token too, in this process alone.
    pub fn new(catalog: TokensHandle, of_variable: Option<&Secret>) -> Self {
        Self { catalog, of_variable: of_variable.map(Secret::hash), recent: Arc::default() }
    }

    /// The admin token with this secret, or the 401 or 403 that says how to get one.
    pub async fn require_admin(&self, secret: Option<Secret>) -> Result<Token, Problem> {
        let advice =
            "make one with `lcc token add NAME --admin`, or start the server with LCC_ADMIN_TOKEN";
        let unknown = |why| Problem::needs_token(format_args!("{why}: {advice}"));
        let secret = secret.ok_or_else(|| unknown("this needs an admin token in LCC_TOKEN"))?;
        match self.find_uncached(secret).await? {
            Some(token) if token.admin => Ok(token),
            Some(Token { name, .. }) => Err(Problem::forbidden(format_args!(
                "the token {name:?} is no admin token: {advice}"
            ))),
            None => Err(unknown("this is no admin token of this cache")),
        }
    }

    /// The hash of the admin token with this name. A login to the operator's pages is signed over it.
    pub async fn admin_hash(&self, name: String) -> Result<Option<Sha256>, Problem> {
        if name == Token::OF_VARIABLE {
            return Ok(self.of_variable);
        }
        self.catalog.run(move |tokens| tokens.admin_hash(&name)).await.map_err(Problem::storage)
    }

    /// The token with this secret. The answer may be up to a second old.
    pub async fn find(&self, secret: Secret) -> Result<Option<Token>, Problem> {
        match self.read_within(&secret.hash(), CACHE_LIFETIME) {
            Some(token) => Ok(Some(token)),
            None => self.find_uncached(secret).await,
        }
    }

    /// Like [`Self::find`], but while the catalog is down, a token counts if it did when it was last
    /// used. That is only for monitoring, which matters most then.
    pub async fn find_or_recall(&self, secret: Secret) -> Result<Option<Token>, Problem> {
        let Some((known, _)) = self.recent.lock().get(&secret.hash()).cloned() else {
            return self.find(secret).await;
        };
        let found = timeout(PATIENCE_WITH_MEMORY, self.find(secret)).await;
        Ok(found.ok().and_then(Result::ok).unwrap_or(Some(known)))
    }

    /// Like [`Self::find`], but always asks the catalog, so a revoked token is refused at once.
    pub async fn find_uncached(&self, secret: Secret) -> Result<Option<Token>, Problem> {
        if self.of_variable.is_some_and(|hash| secret.matches(&hash)) {
            return Ok(Some(Token::of_variable()));
        }
        let (tokens, asked_at) = (self.clone(), Instant::now());
        let find = move || {
            // Of many requests that wait with one token, the first asks for all.
            let (hash, read_at) = (secret.hash(), Instant::now());
            if let Some(token) = tokens.read_within(&hash, asked_at.elapsed()) {
                return Ok(Some(token));
            }
            let token = tokens.catalog.find(&secret).map_err(Problem::unavailable)?;
            match &token {
                Some(token) => tokens.recent.lock().insert(hash, (token.clone(), read_at)),
                None => tokens.recent.lock().remove(&hash),
            };
            Ok(token)
        };
        let token = timeout(PATIENCE, TURNS.run(find)).await;
        token.map_err(|_| Problem::unavailable("the catalog does not answer"))?
    }

    /// The token with this hash, if the catalog gave it less than `age` ago.
    fn read_within(&self, hash: &Sha256, age: Duration) -> Option<Token> {
        let recent = self.recent.lock();
        recent.get(hash).filter(|(_, read_at)| read_at.elapsed() < age).map(|(it, _)| it.clone())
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
