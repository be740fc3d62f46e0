//! Making and revoking tokens.

use lcc_model::{ProviderId, Secret};
use lcc_sql::insert;

use crate::cluster::shard_map::is_front;
use crate::subscriptions::edit::unsubscribe_token;
use crate::{Error, Provider, Result, Token, TokensHandle};

impl TokensHandle {
    /// Stores a new token. Its name must be free, and its providers must exist.
    pub fn add(&self, token: &Token, secret: &Secret) -> Result<()> {
        let join =
            |ids: &Vec<_>| ids.iter().map(ProviderId::to_string).collect::<Vec<_>>().join(",");
        self.0.write(|tx| {
            // A front's providers are in its sub-caches.
            if !is_front(tx.db)? {
                for id in token.providers.iter().flatten() {
                    Provider::require(tx.db, *id)?;
                }
            }
            if tx.db.one("SELECT COUNT(*) FROM tokens WHERE name = ?1", &[&token.name])? {
                return Err(Error::TokenExists(token.name.clone()));
            }
            insert!(
                tx.db,
                tokens {
                    name: token.name,
                    hash: secret.hash(),
                    admin: token.admin,
                    mirror: token.mirror,
                    providers: token.providers.as_ref().map(join),
                    created_at: token.created_at,
                }
            )?;
            Ok(())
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
