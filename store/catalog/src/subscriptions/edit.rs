//! Beginning, confirming and ending subscriptions.

use lcc_model::{Channel, Secret, SubscriptionId, Watched};
use lcc_sql::{Db, Params, insert};

use crate::maintenance::CLOCK_SLACK;
use crate::schema::random_id;
use crate::tokens::edit::insert_token;
use crate::transaction::Transaction;
use crate::{Cursors, Result, Subscription, SubscriptionSpec, SubscriptionsHandle, Token};

/// The most subscriptions that there may be.
#[derive(Debug, Clone, Copy)]
pub struct SubscriptionLimits {
    pub in_all: u64,
    /// Those without a token count as one token's.
    pub per_token: u64,
}

/// Why a subscription is not added.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum SubscriptionRefused {
    #[error("the token has been revoked")]
    Revoked,
    #[error("the cache has its limit of {0} subscriptions (subscriptions.max)")]
    CacheFull(u64),
    #[error("this token has its limit of {0} subscriptions (subscriptions.per_token); end one")]
    TokenFull(u64),
}

impl SubscriptionsHandle {
    /// Says why a new subscription of this token would be refused now, if it would.
    pub fn check_room(
        &self,
        token: Option<&Token>,
        limits: SubscriptionLimits,
    ) -> Result<Result<(), SubscriptionRefused>> {
        self.0.read(|db| check_room(db, token, limits))
    }

    /// Adds a subscription that begins at `cursor`. A WebSub subscription for the same topic and
    /// callback is renewed instead, and goes on from where it was. So is one for the same mail.
    pub fn subscribe(
        &self,
        token: Option<&Token>,
        spec: &SubscriptionSpec,
        cursor: &Cursors,
        limits: SubscriptionLimits,
    ) -> Result<Result<SubscriptionId, SubscriptionRefused>> {
        let name = token.map(|token| &token.name);
        self.0.write(|tx| {
            if let Some(token) = token.filter(|token| **token == Token::of_variable()) {
                // Its row only owns the subscriptions, so nobody is given this secret.
                insert_token(tx.db, token, &Secret::generate())?;
            }
            if let Some(id) = same_mail(tx, name, spec)? {
                return Ok(Ok(id));
            }
            let sql =
                "DELETE FROM subscriptions WHERE topic = ?1 AND target = ?2 AND expires_at <= ?3";
            change(tx, sql, &[&spec.topic, &spec.target, &tx.now])?;
            let sql = "SELECT id, token FROM subscriptions WHERE topic = ?1 AND target = ?2";
            let before: Option<(SubscriptionId, Option<String>)> = match &spec.topic {
                Some(topic) => tx.db.optional(sql, &[topic, &spec.target])?,
                None => None,
            };
            if let Some((id, owner)) = &before
                && owner.as_ref() == name
            {
                let sql = "UPDATE subscriptions SET secret = ?2, expires_at = ?3 WHERE id = ?1";
                tx.db.execute(sql, &[id, &spec.secret, &spec.expires_at])?;
                return Ok(Ok(*id));
            }
            if let Err(refused) = check_room(tx.db, token, limits)? {
                return Ok(Err(refused));
            }
            if let Some((id, _)) = before {
                change(tx, "DELETE FROM subscriptions WHERE id = ?1", &[&id])?;
            }
            add(tx, name, spec, cursor).map(Ok)
        })
    }

    /// Confirms a subscription. Returns false if there is none, or its time to confirm has ended.
    pub fn confirm(&self, id: SubscriptionId) -> Result<bool> {
        self.0.write(|tx| {
            let sql = "UPDATE subscriptions SET confirmed = 1, expires_at = NULL
                       WHERE id = ?1 AND (expires_at IS NULL OR expires_at > ?2)";
            change(tx, sql, &[&id, &tx.now])
        })
    }

    /// Ends a subscription. Returns whether there was one.
    pub fn unsubscribe(&self, id: SubscriptionId) -> Result<bool> {
        self.0.write(|tx| change(tx, "DELETE FROM subscriptions WHERE id = ?1", &[&id]))
    }

    /// Removes the subscriptions whose WebSub lease, or time to confirm, has just ended. One that
    /// ended longer ago is only hidden, since the clock may be wrong, until old records are forgotten.
    pub fn remove_expired(&self) -> Result<()> {
        let ended = "FROM subscriptions WHERE expires_at > ?1 AND expires_at <= ?2";
        let count = |db: &Db| {
            let now = db.now()?;
            Ok(db.one(&format!("SELECT COUNT(*) {ended}"), &[&(now - CLOCK_SLACK), &now])?)
        };
        if self.0.read(count)? {
            self.0.write(|tx| {
                change(tx, &format!("DELETE {ended}"), &[&(tx.now - CLOCK_SLACK), &tx.now])
            })?;
        }
        Ok(())
    }
}

/// The token's subscription that already sends the mail that `spec` asks for, if there is one.
fn same_mail(
    tx: &Transaction,
    token: Option<&String>,
    spec: &SubscriptionSpec,
) -> Result<Option<SubscriptionId>> {
    let Some(name) = token.filter(|_| spec.channel == Channel::Email) else { return Ok(None) };
    let own = Subscription::select(tx.db, "AND s.token = ?1", &[name])?;
    Ok(own.into_iter().find(|old| old.spec.is_same_mail(spec)).map(|old| old.id))
}

fn check_room(
    db: &Db,
    token: Option<&Token>,
    limits: SubscriptionLimits,
) -> Result<Result<(), SubscriptionRefused>> {
    // The name alone may have been given to a new token since.
    let sql = "SELECT COUNT(*) FROM tokens WHERE name = ?1 AND created_at = ?2";
    if let Some(Token { name, created_at, .. }) = token.filter(|it| **it != Token::of_variable())
        && !db.one::<bool>(sql, &[name, created_at])?
    {
        return Ok(Err(SubscriptionRefused::Revoked));
    }
    let (in_all, own): (u64, u64) = db.one(
        "SELECT COUNT(*), COUNT(CASE WHEN COALESCE(token, '') = ?1 THEN 1 END) FROM subscriptions
         WHERE expires_at IS NULL OR expires_at > ?2",
        &[&token.map_or("", |token| &token.name), &db.now()?],
    )?;
    Ok(match limits {
        SubscriptionLimits { per_token, .. } if own >= per_token => {
            Err(SubscriptionRefused::TokenFull(per_token))
        }
        SubscriptionLimits { in_all: most, .. } if in_all >= most => {
            Err(SubscriptionRefused::CacheFull(most))
        }
        _ => Ok(()),
    })
}

fn add(
    tx: &Transaction,
    token: Option<&String>,
    spec: &SubscriptionSpec,
    cursor: &Cursors,
) -> Result<SubscriptionId> {
    let id = SubscriptionId(random_id());
    insert!(
        tx.db,
        subscriptions {
            id: id,
            token: token,
            created_at: tx.now,
            watched: spec.watched.as_str(),
            is_prefix: matches!(spec.watched, Watched::Prefix(_)),
            rendition: spec.rendition,
            channel: spec.channel,
            target: spec.target,
            topic: spec.topic,
            period: spec.interval,
            secret: spec.secret,
            attaches: spec.attach,
            has_diffs: spec.diff,
            confirmed: spec.confirmed,
            expires_at: spec.expires_at,
            feed_cursor: cursor,
        }
    )?;
    raise_revision(tx)?;
    Ok(id)
}

/// Ends all subscriptions of the token with this name.
pub(crate) fn unsubscribe_token(tx: &Transaction, name: &str) -> Result<()> {
    change(tx, "DELETE FROM subscriptions WHERE token = ?1", &[&name]).map(drop)
}

/// Has the subscriptions of the token with this name begin anew. A purge leaves no copy to mend.
pub(crate) fn outdate_subscriptions(tx: &Transaction, name: &str) -> Result<()> {
    let sql = "UPDATE subscriptions SET is_outdated = 1 WHERE token = ?1 AND confirmed = 1 AND channel <> ?2";
    change(tx, sql, &[&name, &Channel::Purge]).map(drop)
}

/// Removes every subscription whose time has ended.
pub(crate) fn forget_expired(tx: &Transaction) -> Result<()> {
    change(tx, "DELETE FROM subscriptions WHERE expires_at <= ?1", &[&tx.now]).map(drop)
}

/// Runs a statement that begins or ends subscriptions. Returns whether it changed any.
fn change(tx: &Transaction, sql: &str, params: Params) -> Result<bool> {
    let changed = tx.db.count(sql, params)? > 0;
    if changed {
        raise_revision(tx)?;
    }
    Ok(changed)
}

/// Makes the courier read the list of subscriptions again.
pub(crate) fn raise_revision(tx: &Transaction) -> Result<()> {
    tx.db.execute("UPDATE roster SET revision = revision + 1", &[])?;
    Ok(())
}
