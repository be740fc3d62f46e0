//! Who may do what with a provider's releases.

use axum::extract::FromRequestParts;
use axum::http::{StatusCode, request::Parts};
use lcc_auth::{Party, Reader};
use lcc_catalog::{Error, ReleaseError, ReleasesHandle, Token};
use lcc_model::{ProviderId, ReleaseId};
use lcc_net::{ClientIp, Path, Problem};

use crate::state::Api;

/// The sender of a request about one provider's releases. As an extractor, it refuses anyone who is
/// neither that provider nor allowed to read it.
pub struct Caller {
    provider: ProviderId,
    /// True if the caller gave the provider's own password.
    is_provider: bool,
    token: Option<Token>,
    pub party: Party,
}

/// The parameters in the path of a route about releases.
#[derive(serde::Deserialize)]
pub struct InPath {
    provider: ProviderId,
    pub release: Option<ReleaseId>,
}

impl FromRequestParts<Api> for Caller {
    type Rejection = Problem;

    async fn from_request_parts(parts: &mut Parts, api: &Api) -> Result<Self, Problem> {
        let Path(InPath { provider, .. }) = Path::from_request_parts(parts, api).await?;
        let ClientIp(from) = ClientIp::from_request_parts(parts, api).await?;
        if lcc_auth::bearer(&parts.headers).is_none()
            && let Some(own) = api.passwords.basic(&parts.headers, from).await?
        {
            let caller = Self {
                provider,
                is_provider: true,
                token: None,
                party: Party::Network(lcc_net::network(from)),
            };
            let detail = format!("this is not the password of provider {provider}");
            return (own.id == provider)
                .then_some(caller)
                .ok_or_else(|| Problem::forbidden(detail));
        }
        let reader = Reader::from_request_parts(parts, api).await?;
        reader.may_read(provider)?;
        Ok(Self { provider, is_provider: false, token: reader.token, party: reader.party })
    }
}

impl Caller {
    /// Refuses unless the caller may make, cancel and roll back releases.
    pub fn may_release(&self) -> Result<(), Problem> {
        let allowed = self.is_provider || self.token.as_ref().is_some_and(|token| token.admin);
        self.check(allowed, "this needs the provider's password or an admin token")
    }

    /// Refuses unless the caller may report as a mirror.
    pub fn may_mirror(&self) -> Result<(), Problem> {
        let allowed = self.token.as_ref().is_some_and(|token| token.admin || token.mirror);
        self.check(allowed, "this needs a token that may mirror")
    }

    /// Refuses unless `allowed`: with a 403 if the caller is known, and otherwise with a 401.
    fn check(&self, allowed: bool, need: &str) -> Result<(), Problem> {
        match (allowed, self.is_provider || self.token.is_some()) {
            (true, _) => Ok(()),
            (false, true) => Err(Problem::forbidden(need)),
            (false, false) => Err(Problem::needs_token(need)),
        }
    }

    /// Does `work` on the catalog that has the provider.
    pub async fn ask<T: Send + 'static>(
        &self,
        api: &Api,
        work: impl FnOnce(&ReleasesHandle, ProviderId) -> lcc_catalog::Result<T> + Send + 'static,
    ) -> Result<T, Problem> {
        let (provider, releases) = (self.provider, api.releases.clone());
        let done = lcc_store::READER_TURNS
            .run(&provider, move || Ok(work(&releases.home_of(provider)?, provider)?));
        done.await.map_err(problem)
    }

    /// The same, for `work` that changes what mirrors serve. A database server may keep a commit
    /// that it has not confirmed, so the refusal then says that.
    pub async fn change<T: Send + 'static>(
        &self,
        api: &Api,
        work: impl FnOnce(&ReleasesHandle, ProviderId) -> lcc_catalog::Result<T> + Send + 'static,
    ) -> Result<T, Problem> {
        let attempt = |releases: &ReleasesHandle, id| match work(releases, id) {
            Err(error) if error.is_outage() && releases.is_shared() => Ok(Err(error)),
            done => done.map(Ok),
        };
        self.ask(api, attempt).await?.map_err(|error| {
            tracing::warn!(provider = %self.provider, %error, "a change to releases is in doubt");
            let detail = "the database did not confirm this, and it may still take effect; look at \
                          `lcc release list` before you try again";
            Problem::new(StatusCode::SERVICE_UNAVAILABLE, detail)
        })
    }
}

/// The response to an error of the store about releases.
fn problem(error: lcc_store::Error) -> Problem {
    let lcc_store::Error::Catalog(error) = error else { return Problem::storage(error) };
    let status = match &error {
        Error::NoProvider(_)
        | Error::Release(ReleaseError::Unknown(_) | ReleaseError::NoMirror(_)) => {
            StatusCode::NOT_FOUND
        }
        Error::Release(ReleaseError::NoBase(_)) => StatusCode::GONE,
        Error::Release(ReleaseError::Moving) => StatusCode::SERVICE_UNAVAILABLE,
        Error::Release(_) => StatusCode::CONFLICT,
        _ => return Problem::storage(error),
    };
    Problem::new(status, error)
}
