//! One origin, shared by all the providers that fetch from it.

use std::{collections::BTreeSet, sync::Arc, time::Duration};

use jiff::Timestamp;
use lcc_bot::Robots;
use lcc_model::{RobotsPolicy, Terms, WebUrl};
use lcc_store::Pause;

use super::rank::Rank;

/// So many different URLs in a row with 5xx or 403 are a failure of the site.
const STREAK: usize = 3;

#[derive(Default)]
pub struct OriginState {
    pub waiters: BTreeSet<Rank>,
    in_flight: u32,
    /// The most connections that a provider now fetching from it allows.
    connections: u32,
    /// It stays after its time is up, until the origin answers again.
    pause: Option<Pause>,
    pause_changed: bool,
    unsaved_pauses: u32,
    streak: Vec<WebUrl>,
    pub answered_at: Option<Timestamp>,
    robots: Option<(Arc<Robots>, Timestamp)>,
    fetching_robots: bool,
}

impl OriginState {
    /// Takes the catalog's word, unless a later one is on its way there.
    pub fn adopt(&mut self, pause: Option<Pause>) {
        if self.unsaved_pauses == 0 {
            self.pause = pause;
        }
    }

    pub fn paused_until(&self, now: Timestamp) -> Option<Timestamp> {
        self.pause.as_ref().map(|pause| pause.until).filter(|until| *until > now)
    }

    /// Providers do not add up: together they get the connections of the most generous one.
    /// After a pause, a single request finds out whether the origin is back.
    fn has_room_for(&self, connections: u32, now: Timestamp) -> bool {
        let limit = if self.pause.is_some() { 1 } else { connections.max(self.connections) };
        self.in_flight < limit && self.paused_until(now).is_none()
    }

    /// Whether it would admit any provider at all.
    pub fn has_room(&self, now: Timestamp) -> bool {
        self.has_room_for(1, now) && !self.fetching_robots
    }

    pub fn admits(&self, terms: &Terms, now: Timestamp) -> bool {
        self.has_room_for(terms.connections, now)
            && !(self.fetching_robots && terms.robots == RobotsPolicy::Obey)
    }

    pub fn is_busy(&self) -> bool {
        self.in_flight > 0 || self.unsaved_pauses > 0
    }

    pub fn start(&mut self, connections: u32, for_robots: bool) {
        self.fetching_robots |= for_robots;
        self.in_flight += 1;
        self.connections = self.connections.max(connections);
    }

    /// Returns the pause, if this request changed it.
    pub fn finish(&mut self) -> Option<Option<Pause>> {
        self.in_flight -= 1;
        if self.in_flight == 0 {
            self.connections = 0;
        }
        let changed = std::mem::take(&mut self.pause_changed);
        self.unsaved_pauses += u32::from(changed);
        changed.then(|| self.pause.clone())
    }

    pub fn pause_saved(&mut self) {
        self.unsaved_pauses -= 1;
    }

    /// Notes a proper answer. One to a request from before a pause does not cut the pause short.
    pub fn answered(&mut self, now: Timestamp) {
        self.answered_at = Some(now);
        self.streak.clear();
        if self.paused_until(now).is_none() {
            self.pause_changed |= self.pause.take().is_some();
        }
    }

    /// Notes a 5xx or 403. Returns whether the site as a whole is failing.
    /// If it is not, a pause that has run out is over, whatever caused it.
    pub fn extends_streak(&mut self, url: &WebUrl, now: Timestamp) -> bool {
        if self.streak.len() < STREAK && !self.streak.contains(url) {
            self.streak.push(url.clone());
        }
        let is_failing = self.streak.len() == STREAK || self.paused_until(now).is_some();
        if !is_failing {
            self.pause_changed |= self.pause.take().is_some();
        }
        is_failing
    }

    /// `length` is given the number of failures in a row. Requests that fail together count once.
    pub fn pause(&mut self, reason: String, now: Timestamp, length: impl FnOnce(u32) -> Duration) {
        let running = self.paused_until(now);
        let failures = self.pause.as_ref().map_or(0, |pause| pause.failures);
        let failures = failures.saturating_add(running.is_none().into());
        let until = (now + length(failures)).max(running.unwrap_or(now));
        self.pause = Some(Pause { until, failures, reason });
        self.pause_changed = true;
    }

    pub fn robots(&self, now: Timestamp) -> Option<Arc<Robots>> {
        self.robots.as_ref().filter(|(_, until)| *until > now).map(|(robots, _)| robots.clone())
    }

    pub fn set_robots(&mut self, robots: Option<Arc<Robots>>, now: Timestamp, ttl: Duration) {
        self.fetching_robots = false;
        self.robots = robots.map(|robots| (robots, now + ttl));
    }

    pub fn forget_robots(&mut self) {
        self.robots = None;
    }
}
