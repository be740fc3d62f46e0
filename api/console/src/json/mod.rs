//! The operator's JSON routes. They take an admin token only as a header, which no other site can
//! make a browser send.

mod providers;
mod tokens;
mod tracks;

use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use lcc_model::{Invalid, ProviderId};
use lcc_net::{Problem, Routes};

use crate::state::Console;

pub fn routes() -> Routes<Console> {
    providers::routes().merge(tracks::routes()).merge(tokens::routes())
}

/// The console, for a request that has an admin token. As an extractor, it refuses any other.
struct Administrator(Console);

impl FromRequestParts<Console> for Administrator {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, console: &Console) -> Result<Self, Problem> {
        console.tokens.require_admin(lcc_auth::bearer(&parts.headers)).await?;
        Ok(Self(console.clone()))
    }
}

lcc_net::query! {
    struct Paging {
        /// The `cursor` of the page before
        since: Option<ProviderId>,
        /// The most on a page; 100 by default
        #[param(minimum = 1, maximum = 1000)]
        limit: Option<usize> = page_size,
    }
}

impl Paging {
    fn size(&self) -> usize {
        self.limit.unwrap_or(100)
    }
}

fn page_size(text: &str) -> Result<usize, Invalid> {
    let size = text.parse().ok().filter(|size| (1..=1000).contains(size));
    size.ok_or_else(|| Invalid::new(text, "a number from 1 to 1000"))
}
