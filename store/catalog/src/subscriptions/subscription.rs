//! A subscription's row, and reading it.

use std::time::Duration;

use jiff::Timestamp;
use lcc_model::{Channel, DocumentUrl, ProviderId, Rendition, SubscriptionId, Watched};
use lcc_sql::{Db, FromRow, Params, Row, from_row};

use crate::tokens::token::TOKEN_COLUMNS;
use crate::{Cursors, Result, Selection, SubscriptionsHandle, Token};

/// What a subscriber asked for. It has no `Debug`, since it may hold a secret.
#[derive(Clone)]
pub struct SubscriptionSpec {
    pub watched: Watched,
    pub rendition: Rendition,
    pub channel: Channel,
    pub target: String,
    /// The URL as a WebSub subscriber wrote it.
    pub topic: Option<String>,
    pub interval: Duration,
    /// Deliveries are signed with it, so it cannot be stored hashed.
    pub secret: Option<Vec<u8>>,
    pub attach: bool,
    /// True if a webhook gets the diff with each change.
    pub diff: bool,
    pub confirmed: bool,
    pub expires_at: Option<Timestamp>,
}

impl SubscriptionSpec {
    /// True if both send the same mail to the same address.
    pub fn is_same_mail(&self, other: &Self) -> bool {
        let mail =
            |it: &Self| (it.channel, it.watched.clone(), it.rendition, it.interval, it.attach);
        self.channel == Channel::Email
            && mail(self) == mail(other)
            && self.target.eq_ignore_ascii_case(&other.target)
    }
}

/// How far a subscription's deliveries have got.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct DeliveryProgress {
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

from_row!(DeliveryProgress {
    cursor: feed_cursor,
    baseline,
    resync,
    due_at,
    failures,
    error,
    delivered_at
});

#[derive(Clone)]
pub struct Subscription {
    pub id: SubscriptionId,
    pub created_at: Timestamp,
    pub spec: SubscriptionSpec,
    pub progress: DeliveryProgress,
    /// True if its token's providers have changed, and it has yet to begin anew.
    pub is_outdated: bool,
    /// `None` for a WebSub subscriber of a cache that anyone may read.
    pub token: Option<Token>,
}

/// How many subscriptions there are, and how many of them fail.
#[derive(Debug, Clone, Copy)]
pub struct SubscriptionCounts {
    pub total: u64,
    pub failing: u64,
}

from_row!(SubscriptionCounts { total, failing });

/// Reads the columns `watched` and `is_prefix`.
pub(crate) fn read_watched(row: &Row) -> lcc_sql::Result<Watched> {
    let (text, is_prefix) = (row.get("watched")?, row.get("is_prefix")?);
    Ok(if is_prefix { Watched::Prefix(text) } else { Watched::Url(DocumentUrl::from_stored(text)) })
}

impl FromRow for Subscription {
    fn from_row(row: &Row) -> lcc_sql::Result<Self> {
        let has_token = row.get::<Option<String>>("name")?.is_some();
        Ok(Self {
            id: row.get("id")?,
            created_at: row.get("subscribed_at")?,
            spec: SubscriptionSpec {
                watched: read_watched(row)?,
                rendition: row.get("rendition")?,
                channel: row.get("channel")?,
                target: row.get("target")?,
                topic: row.get("topic")?,
                interval: row.get("period")?,
                secret: row.get("secret")?,
                attach: row.get("attaches")?,
                diff: row.get("has_diffs")?,
                confirmed: row.get("confirmed")?,
                expires_at: row.get("expires_at")?,
            },
            progress: DeliveryProgress::from_row(row)?,
            is_outdated: row.get("is_outdated")?,
            token: if has_token { Some(Token::from_row(row)?) } else { None },
        })
    }
}

impl Subscription {
    /// The subscriptions that have not expired. `rest` goes on from that condition.
    pub(super) fn select(db: &Db, rest: &str, params: Params) -> Result<Vec<Self>> {
        let sql = format!(
            "SELECT s.id, s.created_at AS subscribed_at, watched, is_prefix, channel, target, topic,
                    period, secret, attaches, confirmed, expires_at, feed_cursor, baseline, resync,
                    due_at, failures, error, delivered_at, rendition, has_diffs, is_outdated,
                    {TOKEN_COLUMNS}
             FROM subscriptions s LEFT JOIN tokens t ON t.name = s.token
             WHERE (expires_at IS NULL OR expires_at > ?{}) {rest}",
            params.len() + 1
        );
        Ok(db.all(&sql, &[params, &[&db.now()?]].concat())?)
    }

    /// The providers whose documents its token may read. `None` is all of them.
    pub fn providers(&self) -> Option<&[ProviderId]> {
        self.token.as_ref()?.providers.as_deref()
    }

    /// The changes that it is to be told of.
    pub fn selection(&self) -> Selection {
        let readable = Selection {
            rendition: self.spec.rendition,
            providers: self.providers().map(Vec::from),
            ..Selection::default()
        };
        match self.spec.watched.clone() {
            Watched::Url(url) => Selection { url: Some(url), ..readable },
            Watched::Prefix(prefix) if prefix.is_empty() => readable,
            Watched::Prefix(prefix) => Selection { prefix: Some(prefix), ..readable },
        }
    }
}

impl SubscriptionsHandle {
    pub fn get(&self, id: SubscriptionId) -> Result<Option<Subscription>> {
        Ok(self.0.read(|db| Subscription::select(db, "AND s.id = ?1", &[&id]))?.pop())
    }

    /// The subscriptions of the token with this name, the oldest first.
    pub fn of_token(&self, token: &str) -> Result<Vec<Subscription>> {
        self.0.read(|db| {
            Subscription::select(db, "AND s.token = ?1 ORDER BY s.created_at", &[&token])
        })
    }

    /// Up to `limit` subscriptions: the failing ones first, and then the oldest.
    pub fn list(&self, limit: usize) -> Result<Vec<Subscription>> {
        let rest = "ORDER BY failures DESC, s.created_at LIMIT ?1";
        self.0.read(|db| Subscription::select(db, rest, &[&limit]))
    }

    pub fn find_websub(&self, topic: &str, callback: &str) -> Result<Option<Subscription>> {
        let rest = "AND topic = ?1 AND target = ?2";
        Ok(self.0.read(|db| Subscription::select(db, rest, &[&topic, &callback]))?.pop())
    }

    pub fn counts(&self) -> Result<SubscriptionCounts> {
        let sql = "SELECT COUNT(*) AS total, COUNT(CASE WHEN failures > 0 THEN 1 END) AS failing
                   FROM subscriptions WHERE expires_at IS NULL OR expires_at > ?1";
        self.0.read(|db| Ok(db.one(sql, &[&db.now()?])?))
    }
}
