//! One origin, shared by all the providers that fetch from it.

use std::{collections::BTreeSet, ops::Range, sync::Arc, time::Duration};

use jiff::Timestamp;
use lcc_bot::Robots;
use lcc_catalog::{CLOCK_SLACK, Pause};
use lcc_model::{RobotsPolicy, Terms, WebUrl};

use super::{PauseChange, Ticket, rank::Rank};

/// The number of different URLs in a row with an error status that count as a failure of the site.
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
    /// The different URLs that got an error status since the last proper answer.
    streak: Vec<WebUrl>,
    pub answered_at: Option<Timestamp>,
    robots: Option<ReadRobots>,
    fetching_robots: bool,
    /// The `Crawl-delay` of the last robots.txt. It binds the providers that obey that, together.
    crawl_delay: Duration,
    obeying_in_flight: u32,
    /// When the last request of such a provider ended.
    obeyed_at: Timestamp,
}

/// The rules of an origin's robots.txt.
struct ReadRobots {
    rules: Arc<Robots>,
    /// From when they were read until they expire.
    valid: Range<Timestamp>,
}

impl OriginState {
    /// Takes the pause that the catalog has, unless a later change has yet to be committed.
    pub fn load_pause(&mut self, pause: Option<Pause>) {
        if self.uncommitted_pauses == 0 {
            self.pause = pause;
        }
    }

    pub fn paused_until(&self, now: Timestamp) -> Option<Timestamp> {
        let pause = self.pause.as_ref().filter(|pause| pause.since <= now + CLOCK_SLACK)?;
        (pause.until > now).then_some(pause.until)
    }

    /// The `Crawl-delay` that binds a provider with these terms.
    pub fn crawl_delay(&self, terms: &Terms) -> Duration {
        if terms.robots == RobotsPolicy::Obey { self.crawl_delay } else { Duration::ZERO }
    }

    /// When the `Crawl-delay` after the last request ends, if that is still to come.
    pub fn resting_until(&self, terms: &Terms, now: Timestamp) -> Option<Timestamp> {
        let until = self.obeyed_at + self.crawl_delay(terms);
        (self.obeyed_at..until).contains(&now).then_some(until)
    }

    /// True while a provider that obeys robots.txt has to wait for another request to end.
    fn holds_back_obeying(&self) -> bool {
        self.fetching_robots || (!self.crawl_delay.is_zero() && self.obeying_in_flight > 0)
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
        self.has_room_for(1, now) && !self.holds_back_obeying()
    }

    pub fn admits(&self, terms: &Terms, now: Timestamp) -> bool {
        self.has_room_for(terms.connections, now)
            && !(self.holds_back_obeying() && terms.robots == RobotsPolicy::Obey)
    }

    pub fn is_busy(&self) -> bool {
        self.in_flight > 0 || self.uncommitted_pauses > 0
    }

    pub fn start(&mut self, ticket: &Ticket, connections: u32) {
        self.in_flight += 1;
        self.obeying_in_flight += u32::from(ticket.obeys);
        self.connections = self.connections.max(connections);
    }

    /// Holds back the providers that obey robots.txt, until [`Self::set_robots`].
    pub fn await_robots(&mut self) {
        self.fetching_robots = true;
    }

    /// Counts a request as ended.
    pub fn finish(&mut self, ticket: &Ticket, now: Timestamp) {
        self.in_flight -= 1;
        if self.in_flight == 0 {
            self.connections = 0;
        }
        if ticket.obeys {
            (self.obeying_in_flight, self.obeyed_at) = (self.obeying_in_flight - 1, now);
        }
    }

    /// What has become of the pause since the last call.
    pub fn take_pause_change(&mut self) -> PauseChange {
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

    /// Records an error status. Unless the site as a whole is failing, a pause that has run out is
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
        self.pause = Some(Pause { since: now, until, failures, reason });
        self.pause_changed = true;
    }

    /// The rules of its robots.txt, unless they have expired.
    pub fn robots(&self, now: Timestamp) -> Option<Arc<Robots>> {
        let robots = self.robots.as_ref().filter(|robots| robots.valid.contains(&now))?;
        Some(robots.rules.clone())
    }

    /// True if the rules have not been read since `time`.
    pub fn has_robots_from_before(&self, time: Timestamp) -> bool {
        self.robots.as_ref().is_some_and(|robots| robots.valid.start <= time)
    }

    pub fn set_robots(&mut self, rules: Option<Arc<Robots>>, now: Timestamp, ttl: Duration) {
        self.fetching_robots = false;
        self.crawl_delay = rules.as_ref().map_or(self.crawl_delay, |rules| rules.crawl_delay());
        // The rules must outlast the waits that follow their own request.
        let end = self.paused_until(now).unwrap_or(now) + ttl + self.crawl_delay;
        self.robots = rules.map(|rules| ReadRobots { rules, valid: now..end });
    }

    pub fn forget_robots(&mut self) {
        self.robots = None;
    }
}
