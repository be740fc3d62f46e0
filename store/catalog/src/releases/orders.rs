//! Every release begins as an order, so one that a crash interrupts is finished afterwards.

use jiff::Timestamp;
use lcc_model::{Order, Ordered, ProviderId, ReleaseState};

use super::{ReleaseError, Rollout, kept};
use crate::sql::{Db, from_row};
use crate::{Catalog, Moving, Result, Transaction};

const MOST_ORDERS: usize = 100;

from_row!(Order { at, quorum, timeout });
from_row!(Rollout { quorum, timeout });

/// A statement that selects the orders that are due at `?1`, from `release_orders o`.
///
/// A standing order is due when nothing of its provider is queued or spooled, and something has
/// changed. It waits for a release that is staging, or a busy site would never get one installed.
macro_rules! select_due {
    ($rest:literal) => {
        concat!(
            "SELECT o.provider, o.tag, o.quorum, o.timeout
             FROM release_orders o JOIN providers p ON p.id = o.provider
             WHERE p.moving = 0 AND (o.due_at <= ?1 OR (o.due_at IS NULL AND p.waiting = 0
                 AND NOT EXISTS (SELECT 1 FROM replays WHERE provider = p.id)
                 AND NOT EXISTS (SELECT 1 FROM spools WHERE provider = p.id)
                 AND NOT EXISTS (SELECT 1 FROM releases WHERE provider = p.id AND state = 'staging')
                 AND (EXISTS (SELECT 1 FROM documents WHERE provider = p.id AND position > p.released)
                   OR EXISTS (SELECT 1 FROM release_files WHERE provider = p.id AND position > p.released)))) ",
            $rest
        )
    };
}

type Due = (ProviderId, u32, Rollout);

pub fn of(db: &Db, provider: ProviderId) -> Result<Vec<Order>> {
    db.all(
        "SELECT due_at, quorum, timeout FROM release_orders WHERE provider = ?1
         ORDER BY COALESCE(due_at, 0)",
        &[&provider],
    )
}

impl Catalog {
    /// Makes the release at once if its time has come. A standing order replaces the last one.
    pub fn order_release(&self, provider: ProviderId, order: Order) -> Result<Ordered> {
        let (tag, now) = (rand::random(), Timestamp::now());
        let is_due = order.at.is_some_and(|at| at <= now);
        self.write(|tx| {
            // The catalog's clock may be behind this one.
            tx.place(provider, tag, Order { at: is_due.then_some(tx.now).or(order.at), ..order })
        })?;
        if !is_due {
            return Ok(Ordered::Later(order));
        }
        while self.write(|tx| tx.fulfil(provider, tag))? {}
        let made = self.read(|db| kept(db, provider))?.into_iter().find(|it| it.id.tag == tag);
        Ok(Ordered::Made(made.ok_or(ReleaseError::Cancelled)?))
    }

    /// Makes the releases that are due. It asks `go_on` between steps.
    pub fn make_due_releases(&self, go_on: &dyn Fn() -> bool) -> Result<()> {
        let sql = select_due!("ORDER BY COALESCE(o.due_at, 0)");
        for (provider, tag, _) in self.read(|db| db.all::<Due>(sql, &[&db.now()?]))? {
            while go_on() && self.write(|tx| tx.fulfil(provider, tag))? {}
        }
        Ok(())
    }
}

impl Transaction<'_> {
    fn place(&mut self, provider: ProviderId, tag: u32, order: Order) -> Result<()> {
        if self.provider(provider)?.moving != Moving::No {
            return Err(ReleaseError::Moving.into());
        }
        if order.at.is_none() {
            let sql = "DELETE FROM release_orders WHERE provider = ?1 AND due_at IS NULL";
            self.db.execute(sql, &[&provider])?;
        } else if order.at > Some(self.now) && of(self.db, provider)?.len() >= MOST_ORDERS {
            return Err(ReleaseError::TooManyOrders(MOST_ORDERS).into());
        }
        self.db.execute(
            "INSERT INTO release_orders VALUES (?1, ?2, ?3, ?4, ?5)",
            &[&provider, &tag, &order.at, &order.quorum, &order.timeout],
        )
    }

    /// Takes one step toward an order's release, if it is still due. Returns whether to go on.
    /// The step that reaches the head of the feed makes the release, which is thus of one moment.
    fn fulfil(&mut self, provider: ProviderId, tag: u32) -> Result<bool> {
        let sql = select_due!("AND o.provider = ?2 AND o.tag = ?3");
        let Some((_, _, rollout)) = self.db.optional::<Due>(sql, &[&self.now, &provider, &tag])?
        else {
            return Ok(false);
        };
        if !self.capture(provider)? {
            return Ok(true);
        }
        let sql = "SELECT COALESCE(MAX(number), 0) + 1 FROM releases WHERE provider = ?1";
        let (number, position): (u64, _) = (self.db.one(sql, &[&provider])?, self.totals.feed_head);
        self.db.execute(
            "INSERT INTO releases (provider, number, tag, position, made_at, documents, bytes, waiting)
             SELECT id, ?2, ?3, ?4, ?5, documents, bytes, waiting FROM providers WHERE id = ?1",
            &[&provider, &number, &tag, &position, &self.now],
        )?;
        self.db
            .execute("UPDATE providers SET released = ?2 WHERE id = ?1", &[&provider, &position])?;
        self.db.execute(
            "DELETE FROM release_orders WHERE provider = ?1 AND tag = ?2 AND due_at IS NOT NULL",
            &[&provider, &tag],
        )?;
        self.retag_order(provider, tag)?;
        self.roll_out(provider, number, rollout).map(|()| false)
    }

    pub(in crate::catalog) fn retag_order(&mut self, provider: ProviderId, tag: u32) -> Result<()> {
        let sql = "UPDATE release_orders SET tag = ?3 WHERE provider = ?1 AND tag = ?2";
        self.db.execute(sql, &[&provider, &tag, &rand::random::<u32>()])
    }

    /// Drops a provider's orders, and stops the release that is staging.
    pub fn cancel_releases(&mut self, provider: ProviderId) -> Result<()> {
        self.provider(provider)?;
        self.db.execute("DELETE FROM release_orders WHERE provider = ?1", &[&provider])?;
        self.end_staging(provider, ReleaseState::Cancelled)
    }
}
