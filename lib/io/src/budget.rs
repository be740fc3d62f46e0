//! An amount that parties take from, none of them more than its share.

use std::{collections::HashMap, hash::Hash, sync::Arc};

use parking_lot::Mutex;

/// Counts what each party `P` holds of some amount, such as bytes of memory. Clones share it.
pub struct Budget<P>(Arc<Shared<P>>);

struct Shared<P> {
    total: u64,
    share: u64,
    used: Mutex<Used<P>>,
}

struct Used<P> {
    in_all: u64,
    /// Only the parties that hold something.
    by_party: HashMap<P, u64>,
}

/// A part of a [`Budget`], which is given back when this is dropped.
pub struct Permit<P: Hash + Eq + Clone> {
    budget: Budget<P>,
    party: P,
    amount: u64,
}

impl<P> Clone for Budget<P> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<P: Hash + Eq + Clone> Budget<P> {
    pub fn new(total: u64, share: u64) -> Self {
        let used = Mutex::new(Used { in_all: 0, by_party: HashMap::new() });
        Self(Arc::new(Shared { total, share, used }))
    }

    pub fn total(&self) -> u64 {
        self.0.total
    }

    /// The most that one party may hold.
    pub fn share(&self) -> u64 {
        self.0.share
    }

    pub fn used(&self) -> u64 {
        self.0.used.lock().in_all
    }

    /// An empty permit, to be grown.
    pub fn permit(&self, party: P) -> Permit<P> {
        Permit { budget: self.clone(), party, amount: 0 }
    }

    /// A permit for an eighth of what is left to the party, but for `least` at least. However many
    /// are taken, they exceed the budget by no more than `least` each, and none has to wait.
    pub fn portion(&self, party: P, least: u64) -> Permit<P> {
        let (mut permit, mut used) = (self.permit(party), self.0.used.lock());
        permit.record((permit.left(&used) / 8).max(least), &mut used);
        drop(used);
        permit
    }
}

impl<P: Hash + Eq + Clone> Permit<P> {
    pub fn party(&self) -> &P {
        &self.party
    }

    pub fn amount(&self) -> u64 {
        self.amount
    }

    /// Takes `more`. Returns false, and takes nothing, if the budget or the party's share lacks it.
    pub fn try_grow(&mut self, more: u64) -> bool {
        let budget = self.budget.clone();
        let mut used = budget.0.used.lock();
        let fits = more <= self.left(&used);
        if fits {
            self.record(self.amount + more, &mut used);
        }
        fits
    }

    /// Makes it a permit for `amount`, whether or not the budget has that.
    pub fn set(&mut self, amount: u64) {
        if amount != self.amount {
            let budget = self.budget.clone();
            self.record(amount, &mut budget.0.used.lock());
        }
    }

    fn left(&self, used: &Used<P>) -> u64 {
        let Shared { total, share, .. } = *self.budget.0;
        let own = used.by_party.get(&self.party).copied().unwrap_or(0);
        total.saturating_sub(used.in_all).min(share.saturating_sub(own))
    }

    fn record(&mut self, amount: u64, used: &mut Used<P>) {
        let before = std::mem::replace(&mut self.amount, amount);
        used.in_all = used.in_all + amount - before;
        let own = used.by_party.remove(&self.party).unwrap_or(0) + amount - before;
        if own > 0 {
            used.by_party.insert(self.party.clone(), own);
        }
    }
}

impl<P: Hash + Eq + Clone> Drop for Permit<P> {
    fn drop(&mut self) {
        self.set(0);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_party_gets_more_than_its_share_nor_all_more_than_the_total() {
        let budget = Budget::new(10, 6);
        let [mut a, mut more_of_a, mut b] = ["a", "a", "b"].map(|party| budget.permit(party));
        assert!(a.try_grow(6) && !more_of_a.try_grow(1));
        assert!(!b.try_grow(5) && b.try_grow(4));
        drop(a);
        assert!(more_of_a.try_grow(6));
    }

    #[test]
    fn portions_shrink_for_a_party_that_keeps_them_and_stay_large_for_another() {
        let budget = Budget::new(1_600_000, 800_000);
        let kept: Vec<_> = (0..1000).map(|_| budget.portion("greedy", 10)).collect();
        assert_eq!((kept[0].amount(), kept[999].amount()), (100_000, 10));
        assert!(budget.used() <= 810_000);
        assert!(budget.portion("modest", 10).amount() > 98_000);
    }
}
