//! Finding the quiet sites whose robots.txt is to be read again.

use std::time::Duration;

use jiff::Timestamp;
use lcc_model::{Origin, ProviderId, RobotsPolicy};
use lcc_sql::{Db, Mode, batch};

use crate::{MoveState, Provider, QueueHandle, Result};

/// How many origins are looked at in one call.
const STEP: usize = 256;
/// How long a site is left alone that may not be asked now, and how long one that is being fetched
/// from and has just said that its robots.txt changed.
const PUT_OFF: Duration = Duration::from_secs(600);
const PUT_OFF_BRIEFLY: Duration = Duration::from_secs(2);

/// What is done about a robots.txt that is due.
enum Decision {
    Read,
    /// No provider that obeys it has stored pages there.
    Unneeded,
    /// The scheduler has URLs of it, and reads it before it fetches them.
    Busy,
    /// Its providers are paused or outside their windows, or it is failing.
    Barred,
}

impl QueueHandle {
    /// Up to `limit` origins whose robots.txt was last checked over `period` ago, and that may be asked
    /// now. They count as checked from now on.
    pub fn take_due_robots(&self, period: Duration, limit: usize) -> Result<Vec<Origin>> {
        let (mut taken, mut checked) = (Vec::new(), Vec::new());
        self.0.read(|db| {
            let now = db.now()?;
            let sql = "SELECT origin, checked_at FROM robots_files WHERE checked_at < ?1
                       ORDER BY checked_at LIMIT ?2";
            for (origin, before) in db.all::<(Origin, Timestamp)>(sql, &[&(now - period), &STEP])? {
                let due_in = match decide(db, &origin, now)? {
                    Decision::Read if taken.len() == limit => break,
                    Decision::Read => {
                        taken.push(origin.clone());
                        period
                    }
                    Decision::Unneeded => period,
                    Decision::Busy if before == Timestamp::UNIX_EPOCH => PUT_OFF_BRIEFLY,
                    Decision::Busy | Decision::Barred => PUT_OFF,
                };
                checked.push((origin, now - period + due_in.min(period)));
            }
            Ok(())
        })?;
        if !checked.is_empty() {
            let rows = batch!(for (origin, at) in &checked => { origin: origin, checked_at: at });
            self.0.write_in(Mode::Unsynced, |tx| Ok(tx.db.update_all("robots_files", rows)?))?;
        }
        Ok(taken)
    }
}

fn decide(db: &Db, origin: &Origin, now: Timestamp) -> Result<Decision> {
    let sql = "SELECT DISTINCT provider FROM prefixes WHERE authority = ?1";
    let ids: Vec<ProviderId> = db.all(sql, &[&origin.robots_txt().authority()])?;
    let mut providers: Vec<_> = Provider::read_each(db, &ids)?.into_iter().flatten().collect();
    providers.retain(|it| it.documents > 0 && it.terms.robots == RobotsPolicy::Obey);
    let may_ask = |provider: &Provider| {
        let terms = provider.terms_in_force();
        !terms.paused
            && provider.moving == MoveState::No
            && terms.window.is_none_or(|window| window.is_open(now))
    };
    let sql = "SELECT COUNT(*) FROM pauses WHERE origin = ?1 AND until > ?2";
    if providers.is_empty() {
        return Ok(Decision::Unneeded);
    }
    providers.retain(may_ask);
    if providers.is_empty() || db.one(sql, &[origin, &now])? {
        return Ok(Decision::Barred);
    }
    let sql = "SELECT COUNT(*) FROM lanes WHERE provider = ?1 AND origin = ?2";
    for provider in providers.iter().filter(|provider| provider.waiting > 0) {
        if db.one(sql, &[&provider.id, origin])? {
            return Ok(Decision::Busy);
        }
    }
    Ok(Decision::Read)
}
