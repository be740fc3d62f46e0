//! How late the deliveries are. Each run notes it from the pages that it reads anyway.

use std::{collections::HashMap, sync::Arc};

use jiff::Timestamp;
use lcc_model::SubscriptionId;
use parking_lot::Mutex;

/// For each subscription that is behind, when its oldest undelivered change fell due.
#[derive(Clone, Default)]
pub struct Lags(Arc<Mutex<HashMap<SubscriptionId, Timestamp>>>);

/// One subscription's entry in [`Lags`]. Dropping it removes the entry.
pub struct Lag(Lags, SubscriptionId);

impl Lags {
    pub fn of(&self, id: SubscriptionId) -> Lag {
        Lag(self.clone(), id)
    }

    pub fn earliest(&self) -> Option<Timestamp> {
        self.0.lock().values().min().copied()
    }
}

impl Lag {
    /// Notes when the oldest undelivered change fell due, or with `None` that there is none.
    pub fn set(&self, due: Option<Timestamp>) {
        let Self(Lags(lags), id) = self;
        match due {
            Some(due) => lags.lock().insert(*id, due),
            None => lags.lock().remove(id),
        };
    }
}

impl Drop for Lag {
    fn drop(&mut self) {
        self.set(None);
    }
}
