//! One origin, shared by all the providers that fetch from it.

use std::{collections::BTreeSet, sync::Arc, time::Duration};

use jiff::Timestamp;
use lcc_bot::Robots;
use lcc_catalog::Pause;
use lcc_model::{RobotsPolicy, Terms, WebUrl};

use super::{order::PauseChange, rank::Rank};

/// The number of different URLs in a row with 5xx or 403 that count as a failure of the site.
const STREAK: usize = 3;

/// Whether one URL is failing, or its whole site.
pub enum Blame {
    Url,
    Site,
}

/// An origin's requests in flight, its pause and its robots.txt.
#[derive(Default)]
pub struct OriginState {
    /// The providers that are parked until it has room.
    pub waiters: BTreeSet<Rank>,
    in_flight: u32,
    /// The most connections that a provider now fetching from it allows.
    connections: u32,
    /// The last pause. It stays after its time is up, until the origin answers again.
    pause: Option<Pause>,
    pause_changed: bool,
    uncommitted_pauses: u32,
    /// The different URLs that got 5xx or 403 since the last proper answer.
    streak: Vec<WebUrl>,
    pub answered_at: Option<Timestamp>,
    /// The rules of its robots.txt, and when they expire.
    robots: Option<(Arc<Robots>, Timestamp)>,
    fetching_robots: bool,
}

impl OriginState {
    /// Takes the pause that the catalog has, unless a later change has yet to be committed.
    pub fn load_pause(&mut self, pause: Option<Pause>) {
        if self.uncommitted_pauses == 0 {
            self.pause = pause;
        }
    }

    pub fn paused_until(&self, now: Timestamp) -> Option<Timestamp> {
        self.pause.as_ref().map(|pause| pause.until).filter(|until| *until > now)
    }

    /// Whether a provider that allows so many connections may start a request. Providers'
    /// connections do not add up: together they get those of the most generous one. After a pause,
    /// a single request finds out whether the origin is back.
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
        self.in_flight > 0 || self.uncommitted_pauses > 0
    }

    pub fn start(&mut self, connections: u32) {
        self.in_flight += 1;
        self.connections = self.connections.max(connections);
    }

    /// Holds back the providers that obey robots.txt, until [`Self::set_robots`].
    pub fn await_robots(&mut self) {
        self.fetching_robots = true;
    }

    /// Counts a request as ended, and returns what it did to the pause.
    pub fn finish(&mut self) -> PauseChange {
        self.in_flight -= 1;
        if self.in_flight == 0 {
            self.connections = 0;
        }
        if !self.pause_changed {
            return PauseChange::Unchanged;
        }
        self.pause_changed = false;
        self.uncommitted_pauses += 1;
        self.pause.clone().map_or(PauseChange::Cleared, PauseChange::Set)
    }

    pub fn pause_committed(&mut self) {
        self.uncommitted_pauses -= 1;
    }

    /// Records a proper answer. One to a request from before a pause does not cut the pause short.
    pub fn record_answer(&mut self, now: Timestamp) {
        self.answered_at = Some(now);
        self.streak.clear();
        if self.paused_until(now).is_none() {
            self.clear_pause();
        }
    }

    /// Records a 5xx or 403. Unless the site as a whole is failing, a pause that has run out is
    /// cleared, whatever caused it.
    pub fn record_suspect_failure(&mut self, url: &WebUrl, now: Timestamp) -> Blame {
        if self.streak.len() < STREAK && !self.streak.contains(url) {
            self.streak.push(url.clone());
        }
        if self.streak.len() == STREAK || self.paused_until(now).is_some() {
            return Blame::Site;
        }
        self.clear_pause();
        Blame::Url
    }

    fn clear_pause(&mut self) {
        if self.pause.is_some() {
            self.pause = None;
            self.pause_changed = true;
        }
    }

    /// Starts or extends a pause. `length` is given the number of failures in a row, in which
    /// requests that fail together count once.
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
