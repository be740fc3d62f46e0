//! The two steps of a registration: for a new provider, a further prefix or a lost password.

use std::{net::IpAddr, sync::Arc, time::Duration};

use axum::http::StatusCode;
use jiff::Timestamp;
use lcc_auth::Passwords;
use lcc_bot::Bot;
use lcc_catalog::{Provider, Purpose, Registration};
use lcc_io::Blocking;
use lcc_mail::Address;
use lcc_model::{Prefix, ProviderId, Secret, Sha256, WebUrl};
use lcc_net::{Limiter, Problem, Sessions, network};

use crate::Handles;
use crate::claim::{self, Request, check_length, unproved};
use crate::proof::{Quoting, prove};
use crate::{Config, mail, ticket::Ticket};

/// Carries registrations out. It is the state of this crate's routes.
#[derive(Clone)]
pub struct Registrar {
    pub(crate) config: Arc<Config>,
    pub(crate) handles: Handles,
    pub(crate) passwords: Passwords,
    pub(crate) sessions: Arc<Sessions>,
    bot: Bot,
    /// Limits how often one client may take step one.
    registrations: Arc<Limiter<IpAddr>>,
    /// Limits how often one client may take step two, which sends a request to a site.
    checks: Arc<Limiter<IpAddr>>,
}

impl Registrar {
    pub fn new(config: Config, handles: Handles, bot: Bot, passwords: Passwords) -> Self {
        let key = handles.session_key.clone();
        Self {
            sessions: Sessions::new(lcc_auth::PROVIDER_COOKIE, &key, &config.public_url).into(),
            config: config.into(),
            handles,
            passwords,
            bot,
            registrations: Limiter::new(60, Duration::from_secs(60)).into(),
            checks: Limiter::new(100, Duration::from_secs(5)).into(),
        }
    }

    /// Runs blocking work on the catalog.
    pub(crate) async fn query<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Handles) -> lcc_catalog::Result<T> + Send + 'static,
    ) -> Result<T, Problem> {
        self.handles.run(work).await.map_err(|error| match error {
            lcc_catalog::Error::NoProvider(_) => Problem::not_found(error),
            _ => Problem::unavailable(error),
        })
    }

    /// Step one: stores a pending registration, and returns its ticket.
    pub(crate) async fn begin(
        &self,
        request: Request,
        prefix: Prefix,
        email: Option<&str>,
        from: IpAddr,
    ) -> Result<Ticket, Problem> {
        if !self.config.open && !matches!(request, Request::LostPassword(_)) {
            let detail = "registration is closed; ask this cache's operator";
            return Err(Problem::forbidden(detail));
        }
        check_length(&prefix)?;
        let email =
            email.map(str::trim).filter(|email| !email.is_empty()).map(address).transpose()?;
        let too_many = |wait| Problem::too_many("too many registrations from this address", wait);
        self.registrations.take(network(from), 1).map_err(too_many)?;

        // The name is random too: were it the secret, a page that echoes its path would hold it.
        let name = format!("lcc-{}.txt", &Secret::generate().reveal()[..12]);
        let secret_url = prefix.url().join(&name).map_err(Problem::bad_request)?;
        let (holders, wanted) = (self.holders(&prefix).await?, prefix.clone());
        let tracked = self.query(move |handles| handles.providers.tracked_within(&wanted)).await?;
        let (known, purpose) = claim::purpose(&request, &prefix, &holders, tracked)?;
        let (secret, password) = (Secret::generate(), Secret::generate());
        let old_hash = if let Request::FurtherPrefix(provider) = request {
            provider.password_hash
        } else {
            None
        };
        let expires_at =
            Timestamp::now().saturating_add(self.config.expires_after).unwrap_or(Timestamp::MAX);
        let mut registration = Registration {
            provider: ProviderId(0),
            password_hash: old_hash.unwrap_or_else(|| password.hash()),
            purpose,
            secret_hash: secret.hash(),
            secret_url: secret_url.clone(),
            email: email.as_ref().map(Address::to_string),
            expires_at,
        };
        let saved = self.query(move |handles| {
            handles.providers.edit(|editor| {
                registration.provider = known.unwrap_or_else(|| editor.allot_id());
                editor.add_registration(&registration)?;
                Ok(registration.provider)
            })
        });
        let (id, password) = (saved.await?, old_hash.is_none().then_some(password));
        let mut ticket = Ticket { id, password, secret, secret_url, expires_at, mail: None };
        if let Some(to) = email {
            ticket.mail = Some(mail::send_ticket(&self.config, &ticket, to, from).await);
        }
        Ok(ticket)
    }

    /// The providers whose first prefix is `prefix`.
    async fn holders(&self, prefix: &Prefix) -> Result<Vec<Provider>, Problem> {
        let prefix = prefix.clone();
        self.query(move |handles| {
            let mut holders = Vec::new();
            for (id, _) in
                handles.providers.owners(prefix.url())?.iter().filter(|(_, own)| *own == prefix)
            {
                holders.extend(
                    handles.providers.get(*id)?.filter(|p| p.scope.0.first() == Some(&prefix)),
                );
            }
            Ok(holders)
        })
        .await
    }

    /// Step two: looks for the secret, at `secret_url` if it was put elsewhere. Returns the prefix
    /// that is proved.
    pub(crate) async fn verify(
        &self,
        id: ProviderId,
        password: &Secret,
        secret_url: Option<WebUrl>,
        from: IpAddr,
    ) -> Result<Prefix, Problem> {
        if let Some(prefix) = self.finish(id, password.hash(), secret_url, from).await? {
            return Ok(prefix);
        }
        // Repeating step two, after a lost reply or a reload, gives the same answer.
        let provider = self.passwords.authenticate(&id.to_string(), password, from).await;
        match provider.map_err(Problem::from) {
            Err(problem) if problem.status != StatusCode::UNAUTHORIZED => Err(problem),
            provider => {
                provider.ok().and_then(|mut provider| provider.scope.0.pop()).ok_or_else(|| {
                    unproved(
                        "no registration has this id and password: one is wrong, \
                         or it has expired; register again",
                    )
                })
            }
        }
    }

    /// Like [`Self::verify`], but returns `None` if no such registration is waiting.
    pub(crate) async fn finish(
        &self,
        id: ProviderId,
        password_hash: Sha256,
        secret_url: Option<WebUrl>,
        from: IpAddr,
    ) -> Result<Option<Prefix>, Problem> {
        let too_many = |wait| Problem::too_many("too many checks from this address", wait);
        self.checks.take(network(from), 1).map_err(too_many)?;
        let found =
            self.query(move |handles| handles.providers.registration(id, &password_hash)).await?;
        let Some(registration) = found else { return Ok(None) };

        let offered = &registration.secret_url;
        let file = secret_url.as_ref().unwrap_or(offered);
        if file.authority() != offered.authority() || file.query().is_some() {
            let origin = offered.origin();
            return Err(unproved(format_args!(
                "secret_url must be a file on {origin}, with no query"
            )));
        }
        let has_our_name = file.path().rsplit('/').next() == offered.path().rsplit('/').next();
        let quoting = if has_our_name { Quoting::Allowed } else { Quoting::Forbidden };
        let prefix =
            prove(&self.bot, file, &registration.secret_hash, quoting).await.map_err(unproved)?;
        claim::check_proof(&registration, &prefix)?;

        let (quota, proved, purpose) = (self.config.quota, prefix.clone(), registration.purpose);
        let granted = self.query(move |handles| {
            handles.providers.edit(|editor| claim::grant(editor, &registration, proved, quota))
        });
        let before = granted.await?;
        tracing::info!(provider = %id, %prefix, ?purpose, "proved control of a site");
        if let Some(before) = before.filter(|_| purpose == Purpose::NewPassword) {
            mail::warn_of_new_password(&self.config, &before, from).await;
        }
        Ok(Some(prefix))
    }
}

fn address(email: &str) -> Result<Address, Problem> {
    let plain =
        email.len() <= 254 && !email.contains(|c: char| c.is_whitespace() || c.is_control());
    let invalid = lcc_model::Invalid::new(email, "an e-mail address");
    email
        .parse()
        .ok()
        .filter(|_| plain)
        .ok_or_else(|| Problem::bad_request(format_args!("email: {invalid}")))
}
