//! Subscriptions: what each one wants, and how far it has got.

use std::time::Duration;

use jiff::Timestamp;
use lcc_model::{Channel, DocumentUrl, ProviderId, SubscriptionId, Watched};

use super::tokens::TOKEN_COLUMNS;
use super::{Catalog, Selection, Token, Transaction, random_id};
use crate::sql::{Db, FromRow, Params, Row, from_row};
use crate::{Cursors, Result};

/// What a subscriber asked for. It has no `Debug`, since it may hold a secret.
#[derive(Clone)]
pub struct Wish {
    pub watched: Watched,
    pub channel: Channel,
    pub target: String,
    /// The URL as a WebSub subscriber wrote it.
    pub topic: Option<String>,
    pub interval: Duration,
    /// Deliveries are signed with it, so it cannot be stored hashed.
    pub secret: Option<Vec<u8>>,
    pub attach: bool,
    pub confirmed: bool,
    pub expires_at: Option<Timestamp>,
}

from_row!(Wish {
    watched,
    channel,
    target,
    topic,
    interval,
    secret,
    attach,
    confirmed,
    expires_at
});

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Progress {
    /// Everything before it is delivered.
    pub cursor: Cursors,
    /// Where it was last up to date, while it works through more than a page.
    pub baseline: Option<Cursors>,
    /// Its cursor expired or the cache was restored, and the subscriber has yet to be told.
    pub resync: bool,
    /// The end of the interval or of the back-off.
    pub due_at: Option<Timestamp>,
    pub failures: u32,
    pub error: Option<String>,
    pub delivered_at: Option<Timestamp>,
}

from_row!(Progress { cursor, baseline, resync, due_at, failures, error, delivered_at });

#[derive(Clone)]
pub struct Subscription {
    pub id: SubscriptionId,
    pub created_at: Timestamp,
    pub wish: Wish,
    pub progress: Progress,
    /// `None` for a WebSub subscriber of a cache that anyone may read.
    pub token: Option<Token>,
}

/// The most subscriptions that there may be.
#[derive(Debug, Clone, Copy)]
pub struct Capacity {
    pub in_all: u64,
    /// Those without a token count as one token's.
    pub per_token: u64,
}

/// Why a subscription is not added.
#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum Declined {
    #[error("the token has been revoked")]
    Revoked,
    #[error("the cache has its limit of {0} subscriptions (subscriptions.max)")]
    CacheFull(u64),
    #[error("this token has its limit of {0} subscriptions (subscriptions.per_token); end one")]
    TokenFull(u64),
}

impl FromRow for Watched {
    fn from_row(row: &mut Row) -> Result<Self> {
        let (text, is_prefix) = row.take()?;
        Ok(if is_prefix { Self::Prefix(text) } else { Self::Url(DocumentUrl::from_stored(text)) })
    }
}

impl FromRow for Subscription {
    fn from_row(row: &mut Row) -> Result<Self> {
        let (id, created_at, wish, progress) = row.take()?;
        Ok(Self { id, created_at, wish, progress, token: row.rest()? })
    }
}

impl Subscription {
    /// Those whose lease has not ended. `rest` goes on from that condition.
    fn select(db: &Db, rest: &str, params: Params) -> Result<Vec<Self>> {
        let sql = format!(
            "SELECT s.id, s.created_at, watched, is_prefix, channel, target, topic, period, secret,
                    attaches, confirmed, expires_at, feed_cursor, baseline, resync, due_at, failures,
                    error, delivered_at, {TOKEN_COLUMNS}
             FROM subscriptions s LEFT JOIN tokens t ON t.name = s.token
             WHERE (expires_at IS NULL OR expires_at > ?{}) {rest}",
            params.len() + 1
        );
        db.all(&sql, &[params, &[&db.now()?]].concat())
    }

    /// The providers whose documents its token may read. `None` is all of them.
    pub fn providers(&self) -> Option<&[ProviderId]> {
        self.token.as_ref()?.providers.as_deref()
    }

    pub fn selection(&self) -> Selection {
        let readable =
            Selection { providers: self.providers().map(Vec::from), ..Selection::default() };
        match self.wish.watched.clone() {
            Watched::Url(url) => Selection { url: Some(url), ..readable },
            Watched::Prefix(prefix) if prefix.is_empty() => readable,
            Watched::Prefix(prefix) => Selection { prefix: Some(prefix), ..readable },
        }
    }
}

impl Catalog {
    pub fn subscription(&self, id: SubscriptionId) -> Result<Option<Subscription>> {
        Ok(self.read(|db| Subscription::select(db, "AND s.id = ?1", &[&id]))?.pop())
    }

    /// The oldest first.
    pub fn subscriptions_of(&self, token: &str) -> Result<Vec<Subscription>> {
        self.read(|db| {
            Subscription::select(db, "AND s.token = ?1 ORDER BY s.created_at", &[&token])
        })
    }

    /// The failing ones first, and then the oldest.
    pub fn subscriptions(&self, limit: usize) -> Result<Vec<Subscription>> {
        let rest = "ORDER BY failures DESC, s.created_at LIMIT ?1";
        self.read(|db| Subscription::select(db, rest, &[&limit]))
    }

    pub fn websub_subscription(&self, topic: &str, callback: &str) -> Result<Option<Subscription>> {
        let rest = "AND topic = ?1 AND target = ?2";
        Ok(self.read(|db| Subscription::select(db, rest, &[&topic, &callback]))?.pop())
    }

    pub fn has_room_to_subscribe(
        &self,
        token: Option<&Token>,
        capacity: Capacity,
    ) -> Result<Result<(), Declined>> {
        self.read(|db| admit(db, token, capacity))
    }

    /// Removes those whose lease, or time to confirm, has ended.
    pub fn expire_subscriptions(&self) -> Result<()> {
        let sql = "SELECT COUNT(*) FROM subscriptions WHERE expires_at <= ?1";
        match self.read(|db| db.one(sql, &[&db.now()?]))? {
            true => self.write(|tx| tx.expire_subscriptions()),
            false => Ok(()),
        }
    }
}

fn admit(db: &Db, token: Option<&Token>, capacity: Capacity) -> Result<Result<(), Declined>> {
    // The name alone may have been given to a new token since.
    let sql = "SELECT COUNT(*) FROM tokens WHERE name = ?1 AND created_at = ?2";
    if let Some(Token { name, created_at, .. }) = token
        && !db.one::<bool>(sql, &[name, created_at])?
    {
        return Ok(Err(Declined::Revoked));
    }
    let (in_all, own): (u64, u64) = db.one(
        "SELECT COUNT(*), COUNT(CASE WHEN COALESCE(token, '') = ?1 THEN 1 END) FROM subscriptions
         WHERE expires_at IS NULL OR expires_at > ?2",
        &[&token.map_or("", |token| &token.name), &db.now()?],
    )?;
    Ok(match capacity {
        Capacity { per_token, .. } if own >= per_token => Err(Declined::TokenFull(per_token)),
        Capacity { in_all: most, .. } if in_all >= most => Err(Declined::CacheFull(most)),
        _ => Ok(()),
    })
}

impl Transaction<'_> {
    /// Adds a subscription that begins at `cursor`. A WebSub subscription for the same topic and
    /// callback is renewed instead, and goes on from where it was.
    #[rustfmt::skip]
    pub fn subscribe(
        &mut self,
        token: Option<&Token>,
        wish: &Wish,
        cursor: &Cursors,
        capacity: Capacity,
    ) -> Result<Result<SubscriptionId, Declined>> {
        self.expire_subscriptions()?;
        let Wish { watched, channel, target, topic, secret, expires_at, .. } = wish;
        let name = token.map(|token| &token.name);
        if let Some(topic) = topic {
            let sql = "SELECT id, token FROM subscriptions WHERE topic = ?1 AND target = ?2";
            let before: Option<(SubscriptionId, Option<String>)> = self.db.optional(sql, &[topic, target])?;
            match (before, admit(self.db, token, capacity)?) {
                (None, _) => {}
                (Some((id, owner)), _) if owner.as_ref() == name => {
                    let sql = "UPDATE subscriptions SET secret = ?2, expires_at = ?3 WHERE id = ?1";
                    return self.db.execute(sql, &[&id, secret, expires_at]).map(|()| Ok(id));
                }
                (Some((id, _)), Ok(())) => self.unsubscribe(id).map(drop)?,
                (Some(_), Err(declined)) => return Ok(Err(declined)),
            }
        }
        if let Err(declined) = admit(self.db, token, capacity)? {
            return Ok(Err(declined));
        }
        let (id, is_prefix) = (SubscriptionId(random_id()), matches!(watched, Watched::Prefix(_)));
        self.db.execute(
            "INSERT INTO subscriptions (id, token, created_at, watched, is_prefix, channel, target,
                 topic, period, secret, attaches, confirmed, expires_at, feed_cursor)
             VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, ?9, ?10, ?11, ?12, ?13, ?14)",
            &[
                &id, &name, &self.now, &watched.as_str(), &is_prefix, channel, target, topic,
                &wish.interval, secret, &wish.attach, &wish.confirmed, expires_at, cursor,
            ],
        )?;
        self.revise_roster().map(|()| Ok(id))
    }

    pub fn confirm_subscription(&mut self, id: SubscriptionId) -> Result<bool> {
        self.expire_subscriptions()?;
        let sql = "UPDATE subscriptions SET confirmed = 1, expires_at = NULL WHERE id = ?1";
        self.change_subscriptions(sql, &[&id])
    }

    /// Returns whether there was such a subscription.
    pub fn unsubscribe(&mut self, id: SubscriptionId) -> Result<bool> {
        self.change_subscriptions("DELETE FROM subscriptions WHERE id = ?1", &[&id])
    }

    pub(super) fn unsubscribe_token(&mut self, name: &str) -> Result<()> {
        self.change_subscriptions("DELETE FROM subscriptions WHERE token = ?1", &[&name]).map(drop)
    }

    fn expire_subscriptions(&mut self) -> Result<()> {
        let (sql, now) = ("DELETE FROM subscriptions WHERE expires_at <= ?1", self.now);
        self.change_subscriptions(sql, &[&now]).map(drop)
    }

    fn change_subscriptions(&mut self, sql: &str, params: Params) -> Result<bool> {
        let changed = self.db.count(sql, params)? > 0;
        changed.then(|| self.revise_roster()).transpose().map(|_| changed)
    }

    fn revise_roster(&mut self) -> Result<()> {
        self.db.execute("UPDATE roster SET revision = revision + 1", &[])
    }
}
