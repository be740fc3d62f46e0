//! Making, changing and revoking tokens.

use lcc_model::{ProviderId, Secret};
use lcc_sql::{Db, insert};

use crate::cluster::shard_map::is_front;
use crate::subscriptions::edit::{outdate_subscriptions, unsubscribe_token};
use crate::tokens::token::TOKEN_COLUMNS;
use crate::{Error, Provider, Result, Token, TokensHandle};

impl TokensHandle {
    /// Stores a new token. Its name must be free, and its providers must exist.
    pub fn add(&self, token: &Token, secret: &Secret) -> Result<()> {
        self.0.write(|tx| {
            require_providers(tx.db, token)?;
            if tx.db.one("SELECT COUNT(*) FROM tokens WHERE name = ?1", &[&token.name])? {
                return Err(Error::TokenExists(token.name.clone()));
            }
            insert_token(tx.db, token, secret)
        })
    }

    /// Changes what a token may do, and returns it. If it then reads other providers, its
    /// subscribers are sent all their documents again.
    pub fn change(&self, name: &str, change: impl FnOnce(&mut Token)) -> Result<Token> {
        self.0.write(|tx| {
            let sql = format!("SELECT {TOKEN_COLUMNS} FROM tokens t WHERE name = ?1");
            let before: Token =
                tx.db.optional(&sql, &[&name])?.ok_or_else(|| Error::NoToken(name.into()))?;
            let mut token = before.clone();
            change(&mut token);
            if token.providers != before.providers {
                require_providers(tx.db, &token)?;
                outdate_subscriptions(tx, name)?;
            }
            let sql = "UPDATE tokens SET admin = ?2, mirror = ?3, providers = ?4 WHERE name = ?1";
            tx.db.execute(sql, &[&name, &token.admin, &token.mirror, &providers_column(&token)])?;
            Ok(token)
        })
    }

    /// Deletes a token, and with it its subscriptions.
    pub fn revoke(&self, name: &str) -> Result<()> {
        self.0.write(|tx| {
            unsubscribe_token(tx, name)?;
            let revoked = tx.db.count("DELETE FROM tokens WHERE name = ?1", &[&name])?;
            if revoked == 1 { Ok(()) } else { Err(Error::NoToken(name.to_owned())) }
        })
    }
}

/// Stores a token, unless one has its name.
pub(crate) fn insert_token(db: &Db, token: &Token, secret: &Secret) -> Result<()> {
    insert!(
        db,
        tokens {
            name: token.name,
            hash: secret.hash(),
            admin: token.admin,
            mirror: token.mirror,
            providers: providers_column(token),
            created_at: token.created_at,
        },
        "ON CONFLICT (name) DO NOTHING"
    )?;
    Ok(())
}

fn providers_column(token: &Token) -> Option<String> {
    Some(Vec::from_iter(token.providers.as_ref()?.iter().map(ProviderId::to_string)).join(","))
}

/// Fails unless the token's providers exist. A front's are in its sub-caches, and are not looked for.
fn require_providers(db: &Db, token: &Token) -> Result<()> {
    if !is_front(db)? {
        for id in token.providers.iter().flatten() {
            Provider::require(db, *id)?;
        }
    }
    Ok(())
}
