//! Registrations: secrets that have been handed out, but not yet found on their site.

use jiff::Timestamp;
use lcc_model::{Prefix, ProviderId, Sha256, WebUrl};
use lcc_sql::{Column, Db, Param, Value, from_row, insert};

use crate::{ProviderEditor, ProvidersHandle, Result};

/// A registration that waits for its proof.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Registration {
    pub provider: ProviderId,
    pub password_hash: Sha256,
    pub purpose: Purpose,
    pub secret_hash: Sha256,
    /// Where the secret is to be published.
    pub secret_url: WebUrl,
    pub email: Option<String>,
    pub expires_at: Timestamp,
}

from_row!(Registration {
    provider,
    password_hash,
    purpose,
    secret_hash,
    secret_url,
    email,
    expires_at
});

impl Registration {
    /// How many further prefixes of one provider may wait for their proof.
    pub const MOST_PENDING: usize = 10;

    /// The prefix that was asked for.
    pub fn prefix(&self) -> Prefix {
        Prefix::folder_of(&self.secret_url)
    }
}

/// What finding the secret does.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Purpose {
    NewProvider,
    FurtherPrefix,
    /// For a provider that lost its password, or that has only pinged so far.
    NewPassword,
}

impl Purpose {
    fn as_str(self) -> &'static str {
        match self {
            Self::NewProvider => "provider",
            Self::FurtherPrefix => "prefix",
            Self::NewPassword => "password",
        }
    }
}

impl Param for Purpose {
    fn value(&self) -> Value<'_> {
        self.as_str().value()
    }
}

impl Column for Purpose {
    fn read(value: Value) -> Option<Self> {
        let name = String::read(value)?;
        [Self::NewProvider, Self::FurtherPrefix, Self::NewPassword]
            .into_iter()
            .find(|p| p.as_str() == name)
    }
}

impl ProvidersHandle {
    /// The registrations with this id and password that have not expired, the newest first. There
    /// are several only for further prefixes.
    pub fn registrations(
        &self,
        id: ProviderId,
        password_hash: &Sha256,
    ) -> Result<Vec<Registration>> {
        self.0.read(|db| pending(db, id, password_hash, Timestamp::now()))
    }
}

fn pending(
    db: &Db,
    id: ProviderId,
    password_hash: &Sha256,
    now: Timestamp,
) -> Result<Vec<Registration>> {
    let sql = "SELECT provider, password_hash, purpose, secret_hash, secret_url, email, expires_at
               FROM pending_registrations WHERE provider = ?1 AND password_hash = ?2 AND expires_at > ?3
               ORDER BY expires_at DESC";
    Ok(db.all(sql, &[&id, password_hash, &now])?)
}

impl ProviderEditor<'_, '_> {
    /// Stores a registration. Of those with the same id and password, it replaces one for the same
    /// folder, and the oldest if there are [`Registration::MOST_PENDING`].
    pub fn add_registration(&mut self, new: &Registration) -> Result<()> {
        let sql = "DELETE FROM pending_registrations WHERE expires_at < ?1";
        self.0.db.execute(sql, &[&self.0.now])?;
        let earlier = pending(self.0.db, new.provider, &new.password_hash, self.0.now)?;
        let (same, others): (Vec<_>, _) =
            earlier.iter().partition(|it| it.prefix() == new.prefix());
        for replaced in same.iter().chain(others.iter().skip(Registration::MOST_PENDING - 1)) {
            self.take_registration(replaced)?;
        }
        insert!(
            self.0.db,
            pending_registrations {
                provider: new.provider,
                password_hash: new.password_hash,
                purpose: new.purpose,
                secret_hash: new.secret_hash,
                secret_url: new.secret_url,
                email: new.email,
                expires_at: new.expires_at,
            }
        )?;
        Ok(())
    }

    /// Deletes a registration. Returns whether it was still there.
    pub fn take_registration(&mut self, registration: &Registration) -> Result<bool> {
        let Registration { provider, password_hash, secret_hash, .. } = registration;
        let sql = "DELETE FROM pending_registrations
                   WHERE provider = ?1 AND password_hash = ?2 AND secret_hash = ?3";
        Ok(self.0.db.count(sql, &[provider, password_hash, secret_hash])? == 1)
    }
}
