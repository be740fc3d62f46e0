//! Handing the URLs of a good key to the providers that own them.

use std::{collections::BTreeMap, time::Duration};

use axum::http::StatusCode;
use lcc_catalog::{NewProvider, ProviderKind, ProvidersHandle, Quota};
use lcc_io::Blocking;
use lcc_model::{Prefix, ProviderId, Refusal, Scope, SetKind, WebUrl};
use lcc_net::{Limiter, Problem};
use lcc_xml_schemas::SetStart;

use super::{Config, ping::check_scope};
use crate::Intake;

const HOUR: Duration = Duration::from_secs(3600);

/// Submits pinged URLs as sets, within each provider's hourly budget.
pub struct Delivery {
    intake: Intake,
    new_providers: Option<Quota>,
    urls_per_hour: u32,
    budgets: Limiter<ProviderId>,
}

/// Why a ping's URLs were not all taken.
pub enum Undelivered {
    /// The same URLs may be taken another time.
    Later(Problem),
    /// Trying again would not help.
    Never(Problem),
}

impl Delivery {
    pub fn new(&Config { new_providers, urls_per_hour, .. }: &Config, intake: Intake) -> Self {
        let budgets = Limiter::new(urls_per_hour, HOUR / urls_per_hour.max(1));
        Self { intake, new_providers, urls_per_hour, budgets }
    }

    /// Refuses more URLs than there could ever be room for.
    pub fn check_size(&self, urls: &[WebUrl]) -> Result<(), Problem> {
        if urls.len() > self.urls_per_hour as usize { Err(self.over_budget(HOUR)) } else { Ok(()) }
    }

    /// Submits URLs whose key is proved for `scope`. They are durable when this returns `Ok`.
    pub async fn deliver(&self, scope: Prefix, urls: Vec<WebUrl>) -> Result<(), Undelivered> {
        // A redirect may have led to a key file in a narrower folder than the ping said.
        self.check_size(&urls).and(check_scope(&scope, &urls)).map_err(Undelivered::Never)?;
        let quota = self.new_providers;
        let groups = self
            .intake
            .handles
            .run(move |handles| group_by_owner(&handles.providers, &scope, urls, quota));
        for (id, urls) in groups.await? {
            let taken = self.budgets.take(id, urls.len() as u32);
            taken.map_err(|wait| Undelivered::Later(self.over_budget(wait)))?;
            self.submit(id, urls).await?;
        }
        Ok(())
    }

    async fn submit(&self, id: ProviderId, urls: Vec<WebUrl>) -> Result<(), Undelivered> {
        let provider = self.intake.handles.run(move |handles| handles.providers.get(id)).await?;
        let provider = provider.ok_or_else(no_provider)?;
        let mut submission = self.intake.begin_set(&provider, SetStart::of(SetKind::Partial))?;
        for url in urls {
            submission.ping(url).await?;
        }
        let refused = submission.commit().await?.refused;
        let Some(first) = refused.first() else { return Ok(()) };
        let detail = format!("{} of the URLs were left out: {}", refused.len(), first.refusal);
        Err(Undelivered::Never(Problem::new(StatusCode::TOO_MANY_REQUESTS, detail)))
    }

    fn over_budget(&self, wait: Duration) -> Problem {
        let limit = self.urls_per_hour;
        Problem::too_many(format_args!("over {limit} URLs an hour (indexnow.urls_per_hour)"), wait)
    }
}

impl From<Refusal> for Undelivered {
    fn from(refusal: Refusal) -> Self {
        let kind = if refusal.code.is_temporary() { Self::Later } else { Self::Never };
        kind(refusal.into())
    }
}

impl From<lcc_catalog::Error> for Undelivered {
    fn from(error: lcc_catalog::Error) -> Self {
        Self::Later(Problem::unavailable(error))
    }
}

impl From<Undelivered> for Problem {
    fn from((Undelivered::Later(problem) | Undelivered::Never(problem)): Undelivered) -> Self {
        problem
    }
}

/// Gives each URL to the provider with the longest prefix, or else to a new one for `scope`.
fn group_by_owner(
    providers: &ProvidersHandle,
    scope: &Prefix,
    urls: Vec<WebUrl>,
    quota: Option<Quota>,
) -> Result<BTreeMap<ProviderId, Vec<WebUrl>>, Undelivered> {
    let mut groups = BTreeMap::<_, Vec<_>>::new();
    for url in urls {
        let owner = match providers.owners(&url)?.first() {
            Some((id, _)) => *id,
            None => create(providers, scope, &url, quota.ok_or_else(no_provider)?)?,
        };
        groups.entry(owner).or_default().push(url);
    }
    Ok(groups)
}

/// Adds a provider for `scope`, unless one has come to own `url` meanwhile.
fn create(
    providers: &ProvidersHandle,
    scope: &Prefix,
    url: &WebUrl,
    quota: Quota,
) -> lcc_catalog::Result<ProviderId> {
    providers.edit(|editor| {
        // Another ping may have been quicker.
        if let Some((id, _)) = editor.owners(url)?.first() {
            return Ok(*id);
        }
        let id = editor.allot_id();
        tracing::info!(provider = %id, prefix = %scope, "a ping creates a provider");
        let new = NewProvider {
            kind: ProviderKind::Pinging,
            scope: Scope(vec![scope.clone()]),
            quota,
            ..NewProvider::default()
        };
        editor.add(id, &new)?;
        Ok(id)
    })
}

fn no_provider() -> Undelivered {
    let detail = "the key is good, but this cache takes pings only for registered sites";
    Undelivered::Never(Problem::forbidden(detail))
}
