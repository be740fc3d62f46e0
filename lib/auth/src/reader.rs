//! The content user behind a request, and whose documents it may see.

use std::sync::Arc;

use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use lcc_catalog::Token;
use lcc_model::ProviderId;
use lcc_net::Problem;

use crate::tokens::{Tokens, bearer, unauthorized, unknown_token};

/// The state of a router whose handlers take a [`Reader`].
pub trait ReadAccess: Send + Sync {
    fn tokens(&self) -> &Tokens;

    /// True if anyone may read, without a token.
    fn is_public(&self) -> bool;
}

/// A content user who is allowed to read. As an extractor, it refuses anyone else.
#[derive(Debug, Clone)]
pub struct Reader {
    /// `None` if the request has no valid token, and the cache lets anyone read.
    pub token: Option<Token>,
}

impl Reader {
    /// The providers whose documents this reader may read. `None` is all of them.
    pub fn providers(&self) -> Option<&[ProviderId]> {
        self.token.as_ref()?.providers.as_deref()
    }

    /// Refuses with a 403 unless this reader may read the provider's documents.
    pub fn may_read(&self, provider: ProviderId) -> Result<(), Problem> {
        if self.providers().is_none_or(|allowed| allowed.contains(&provider)) {
            return Ok(());
        }
        Err(Problem::forbidden(format_args!("this token may not read provider {provider}")))
    }
}

impl<S: ReadAccess> FromRequestParts<Arc<S>> for Reader {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, state: &Arc<S>) -> Result<Self, Problem> {
        let bearer = bearer(&parts.headers);
        let token = match bearer.clone() {
            Some(secret) => state.tokens().find(secret).await?,
            None => None,
        };
        if token.is_some() || state.is_public() {
            return Ok(Self { token });
        }
        Err(if bearer.is_some() { unknown_token() } else { unauthorized("reading needs a token") })
    }
}
