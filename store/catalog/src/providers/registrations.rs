//! Registrations: secrets that have been handed out, but not yet found on their site.

use jiff::Timestamp;
use lcc_model::{ProviderId, Sha256, WebUrl};
use lcc_sql::{Column, Param, Value, from_row, insert};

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
    /// The registration with this id and password, unless it has expired.
    pub fn registration(
        &self,
        id: ProviderId,
        password_hash: &Sha256,
    ) -> Result<Option<Registration>> {
        self.0.optional(
            "SELECT provider, password_hash, purpose, secret_hash, secret_url, email, expires_at
                 FROM registrations WHERE provider = ?1 AND password_hash = ?2 AND expires_at > ?3",
            &[&id, password_hash, &Timestamp::now()],
        )
    }
}

impl ProviderEditor<'_, '_> {
    /// Stores a registration, in place of any with the same id and password.
    pub fn add_registration(&mut self, new: &Registration) -> Result<()> {
        let sql = "DELETE FROM registrations
                   WHERE (provider = ?1 AND password_hash = ?2) OR expires_at < ?3";
        self.0.db.execute(sql, &[&new.provider, &new.password_hash, &self.0.now])?;
        insert!(
            self.0.db,
            registrations {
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
        let sql = "DELETE FROM registrations
                   WHERE provider = ?1 AND password_hash = ?2 AND secret_hash = ?3";
        Ok(self.0.db.count(sql, &[provider, password_hash, secret_hash])? == 1)
    }
}
