//! Content users' tokens.

use jiff::Timestamp;
use lcc_model::{ProviderId, Secret, Sha256};

use super::{Catalog, Transaction};
use crate::sql::{FromRow, Row};
use crate::{Error, Result};

#[derive(Debug, Clone, PartialEq, Eq, serde::Serialize)]
pub struct Token {
    pub name: String,
    pub admin: bool,
    /// It may report as a mirror, and so have a say in the quorum.
    pub mirror: bool,
    /// The providers whose documents it may read. `None` is all of them.
    pub providers: Option<Vec<ProviderId>>,
    pub created_at: Timestamp,
}

/// What a [`Token`] is read from, with its table as `t`.
pub(super) const TOKEN_COLUMNS: &str = "t.name, t.admin, t.mirror, t.providers, t.created_at";

impl FromRow for Token {
    fn from_row(row: &mut Row) -> Result<Self> {
        let (name, admin, mirror, providers, created_at): (_, _, _, Option<String>, _) =
            row.take()?;
        let providers =
            providers.map(|ids| ids.split(',').filter_map(|id| id.parse().ok()).collect());
        Ok(Self { name, admin, mirror, providers, created_at })
    }
}

impl Catalog {
    pub fn tokens(&self) -> Result<Vec<Token>> {
        self.read(|db| db.all(&format!("SELECT {TOKEN_COLUMNS} FROM tokens t ORDER BY name"), &[]))
    }

    /// What an operator's login is signed over.
    pub fn admin_token_hash(&self, name: &str) -> Result<Option<Sha256>> {
        self.read(|db| {
            db.optional("SELECT hash FROM tokens WHERE name = ?1 AND admin = 1", &[&name])
        })
    }

    /// The look-up is by hash, so its timing tells nothing about any secret.
    pub fn token(&self, secret: &Secret) -> Result<Option<Token>> {
        let sql = format!("SELECT {TOKEN_COLUMNS} FROM tokens t WHERE hash = ?1");
        self.read(|db| db.optional(&sql, &[&secret.hash()]))
    }
}

impl Transaction<'_> {
    pub fn add_token(&mut self, token: &Token, secret: &Secret) -> Result<()> {
        // A front's providers are in its sub-caches.
        if !self.is_front()? {
            token.providers.iter().flatten().try_for_each(|id| self.provider(*id).map(drop))?;
        }
        let join =
            |ids: &Vec<_>| ids.iter().map(ProviderId::to_string).collect::<Vec<_>>().join(",");
        let added = self.db.count(
            "INSERT INTO tokens VALUES (?1, ?2, ?3, ?4, ?5, ?6) ON CONFLICT DO NOTHING",
            &[
                &token.name,
                &secret.hash(),
                &token.admin,
                &token.mirror,
                &token.providers.as_ref().map(join),
                &token.created_at,
            ],
        )?;
        if added == 1 { Ok(()) } else { Err(Error::TokenExists(token.name.clone())) }
    }

    /// Its subscriptions end with it.
    pub fn revoke_token(&mut self, name: &str) -> Result<()> {
        self.unsubscribe_token(name)?;
        let revoked = self.db.count("DELETE FROM tokens WHERE name = ?1", &[&name])?;
        if revoked == 1 { Ok(()) } else { Err(Error::NoToken(name.to_owned())) }
    }
}
