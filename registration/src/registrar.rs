//! The two steps of a registration.

use std::{net::IpAddr, sync::Arc, time::Duration};

use axum::http::StatusCode;
use jiff::Timestamp;
use lcc_bot::Bot;
use lcc_model::{Prefix, ProviderId, Scope, Secret, WebUrl};
use lcc_net::{Limiter, Problem, network};
use lcc_store::{NewProvider, Purpose, Quota, Registration, Store, Transaction};

use crate::{Gate, proof::prove};

/// A prefix is an index key, and stands in every error about scope.
const LONGEST_PREFIX: usize = 1024;

#[derive(Debug, Clone)]
pub struct Config {
    pub open: bool,
    /// How long a secret and its password wait to be used.
    pub expires_after: Duration,
    pub quota: Quota,
    /// The addresses to show in instructions.
    pub public_url: String,
    pub uns_address: String,
}

#[derive(Clone)]
pub struct Registrar(Arc<Shared>);

struct Shared {
    config: Config,
    store: Store,
    bot: Bot,
    gate: Gate,
    beginnings: Limiter<IpAddr>,
    checks: Limiter<IpAddr>,
}

/// What step one hands out. The catalog keeps only hashes of it.
pub(crate) struct Ticket {
    pub id: ProviderId,
    pub password: Secret,
    pub secret: Secret,
    pub secret_url: WebUrl,
    pub expires_at: Timestamp,
}

impl Registrar {
    pub fn new(config: Config, store: Store, bot: Bot, gate: Gate) -> Self {
        let beginnings = Limiter::new(60, Duration::from_secs(60));
        let checks = Limiter::new(100, Duration::from_secs(5));
        Self(Arc::new(Shared { config, store, bot, gate, beginnings, checks }))
    }

    pub(crate) fn config(&self) -> &Config {
        &self.0.config
    }

    pub(crate) async fn begin(
        &self,
        prefix: Prefix,
        email: Option<String>,
        from: IpAddr,
    ) -> Result<Ticket, Problem> {
        let Shared { config, store, beginnings, .. } = &*self.0;
        if !config.open {
            return Err(Problem::new(
                StatusCode::FORBIDDEN,
                "registration is closed; ask this cache's operator",
            ));
        }
        check_length(&prefix)?;
        email.as_deref().map(check_email).transpose()?;
        let too_many = |wait| Problem::too_many("too many registrations from this address", wait);
        beginnings.take(network(from), 1).map_err(too_many)?;

        // The name is random too: were it the secret, a page that echoes its path would hold it.
        let name = format!("lcc-{}.txt", &Secret::generate().reveal()[..12]);
        let mut ticket = Ticket {
            id: ProviderId(0),
            password: Secret::generate(),
            secret: Secret::generate(),
            secret_url: prefix.url().join(&name).map_err(Problem::bad_request)?,
            expires_at: Timestamp::now() + config.expires_after,
        };
        let mut registration = Registration {
            provider: ticket.id,
            password_hash: ticket.password.hash(),
            purpose: Purpose::NewProvider,
            secret_hash: ticket.secret.hash(),
            secret_url: ticket.secret_url.clone(),
            email,
            expires_at: ticket.expires_at,
        };
        let saved = store.run(move |store| {
            store.catalog.write(|tx| {
                registration.provider = tx.allot_provider_id();
                tx.add_registration(&registration).map(|()| registration.provider)
            })
        });
        ticket.id = saved.await.map_err(Problem::unavailable)?;
        Ok(ticket)
    }

    /// Looks for the secret, at `secret_url` if it was put elsewhere. Returns the prefix proved.
    pub(crate) async fn verify(
        &self,
        id: ProviderId,
        password: Secret,
        secret_url: Option<WebUrl>,
        from: IpAddr,
    ) -> Result<Prefix, Problem> {
        let Shared { config, store, bot, checks, .. } = &*self.0;
        checks
            .take(network(from), 1)
            .map_err(|wait| Problem::too_many("too many checks from this address", wait))?;
        let given = password.clone();
        let registration = store.run(move |store| store.catalog.registration(id, &given)).await;
        let Some(registration) = registration.map_err(Problem::unavailable)? else {
            return self.already_verified(id, &password, from).await;
        };

        let (offered, file) =
            (&registration.secret_url, secret_url.as_ref().unwrap_or(&registration.secret_url));
        if file.authority() != offered.authority() || file.query().is_some() {
            return Err(unproved(format_args!(
                "secret_url must be a file on {}, with no query",
                offered.origin()
            )));
        }
        let has_our_name = file.path().rsplit('/').next() == offered.path().rsplit('/').next();
        let prefix =
            prove(bot, file, &registration.secret_hash, has_our_name).await.map_err(unproved)?;
        check_length(&prefix)?;

        let (quota, proved) = (config.quota, prefix.clone());
        let activated = store
            .run(move |store| store.catalog.write(|tx| activate(tx, &registration, proved, quota)));
        activated.await.map_err(Problem::unavailable)?;
        tracing::info!(provider = %id, %prefix, "registered");
        Ok(prefix)
    }

    /// Repeating step two, after a lost reply or a reload, gives the same answer.
    async fn already_verified(
        &self,
        id: ProviderId,
        password: &Secret,
        from: IpAddr,
    ) -> Result<Prefix, Problem> {
        let provider = self.0.gate.authenticate(&id.to_string(), password, from).await;
        match provider.map_err(Problem::from) {
            Err(problem) if problem.status != StatusCode::UNAUTHORIZED => Err(problem),
            provider => provider.ok().and_then(|mut provider| provider.scope.0.pop()).ok_or_else(|| {
                unproved("no registration has this id and password: one is wrong, or it has expired; register again")
            }),
        }
    }
}

fn activate(
    tx: &mut Transaction,
    registration: &Registration,
    prefix: Prefix,
    quota: Quota,
) -> lcc_store::Result<()> {
    // Two checks may have run side by side.
    if !tx.take_registration(registration)? {
        return Ok(());
    }
    let Registration { provider, password_hash, email, .. } = registration;
    let new = NewProvider {
        scope: Scope(vec![prefix]),
        password_hash: Some(*password_hash),
        email: email.clone(),
        quota,
    };
    tx.add_provider(*provider, &new)
}

fn unproved(detail: impl std::fmt::Display) -> Problem {
    Problem::new(StatusCode::UNPROCESSABLE_ENTITY, detail)
}

fn check_length(prefix: &Prefix) -> Result<(), Problem> {
    if prefix.as_str().len() > LONGEST_PREFIX {
        return Err(Problem::bad_request(format_args!(
            "a prefix is at most {LONGEST_PREFIX} bytes long"
        )));
    }
    Ok(())
}

fn check_email(email: &str) -> Result<(), Problem> {
    let plain =
        email.len() <= 254 && !email.contains(|c: char| c.is_whitespace() || c.is_control());
    match email.split_once('@') {
        Some((name, host)) if plain && !name.is_empty() && !host.is_empty() => Ok(()),
        _ => Err(Problem::bad_request(format_args!("email: {email:?} is not an e-mail address"))),
    }
}
