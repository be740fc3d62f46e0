//! One origin, shared by all the providers that fetch from it.

use std::{collections::BTreeSet, ops::Range, sync::Arc, time::Duration};

use jiff::Timestamp;
use lcc_bot::Robots;
use lcc_model::{RobotsPolicy, Terms, WebUrl};

use super::{Ticket, pause::PauseState, rank::Rank};

/// The number of different URLs in a row with an error status or a time-out that count as a failure of the site.
const STREAK: usize = 3;

/// The same for URLs that the tracker has only guessed or found links to.
const REFUSALS: u32 = 32;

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
    pub pause: PauseState,
    /// The different URLs that got an error status since the last proper answer.
    streak: Vec<WebUrl>,
    /// The number of the tracker's URLs that were refused since then.
    refusals: u32,
    pub answered_at: Option<Timestamp>,
    robots: Option<ReadRobots>,
    fetching_robots: bool,
    /// The `Crawl-delay` of the last robots.txt. It binds the providers that obey that, together.
    crawl_delay: Duration,
    obeying_in_flight: u32,
    /// When the last request of such a provider ended.
    obeyed_at: Timestamp,
}

/// What is known of the rules of an origin's robots.txt.
pub enum KnownRules {
    /// They have not been read, or have expired.
    None,
    InMemory(Arc<Robots>),
    /// They still hold, and the catalog has them.
    Saved,
}

struct ReadRobots {
    /// `None` once they have been dropped from memory.
    rules: Option<Arc<Robots>>,
    is_saved: bool,
    /// From when they were read until they expire.
    valid: Range<Timestamp>,
}

impl OriginState {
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
        let limit = if self.pause.is_set() { 1 } else { connections.max(self.connections) };
        self.in_flight < limit && self.pause.until(now).is_none()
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
        self.in_flight > 0 || !self.pause.is_committed()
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

    /// Stops counting a request toward its connections.
    pub fn make_room(&mut self, ticket: &Ticket) {
        self.in_flight -= 1;
        self.obeying_in_flight -= u32::from(ticket.obeys);
        if self.in_flight == 0 {
            self.connections = 0;
        }
    }

    /// Notes when a request has ended, for the `Crawl-delay`.
    pub fn note_end(&mut self, ticket: &Ticket, now: Timestamp) {
        if ticket.obeys {
            self.obeyed_at = now;
        }
    }

    /// Records a proper answer.
    pub fn record_answer(&mut self, now: Timestamp) {
        self.answered_at = Some(now);
        self.streak.clear();
        self.refusals = 0;
        self.pause.clear_if_over(now);
    }

    /// Records an error status or a time-out. Unless the site as a whole is failing, a pause that has run out is
    /// cleared, whatever caused it.
    pub fn record_suspect_failure(&mut self, url: &WebUrl, now: Timestamp) -> Blame {
        if self.streak.len() < STREAK && !self.streak.contains(url) {
            self.streak.push(url.clone());
        }
        if self.streak.len() == STREAK || self.pause.until(now).is_some() {
            return Blame::Site;
        }
        self.pause.clear_if_over(now);
        Blame::Url
    }

    /// Like [`Self::record_suspect_failure`], for a URL that may well not exist.
    pub fn record_refusal(&mut self, now: Timestamp) -> Blame {
        self.refusals = self.refusals.saturating_add(1);
        if self.refusals >= REFUSALS || self.streak.len() == STREAK {
            return Blame::Site;
        }
        self.pause.clear_if_over(now);
        Blame::Url
    }

    pub fn robots(&self, now: Timestamp) -> KnownRules {
        match self.robots.as_ref().filter(|robots| robots.valid.contains(&now)) {
            None => KnownRules::None,
            Some(robots) => robots.rules.clone().map_or(KnownRules::Saved, KnownRules::InMemory),
        }
    }

    /// True if the rules have not been read since `time`.
    pub fn has_robots_from_before(&self, time: Timestamp) -> bool {
        self.robots.as_ref().is_some_and(|robots| robots.valid.start <= time)
    }

    pub fn set_robots(&mut self, rules: Option<Arc<Robots>>, now: Timestamp, ttl: Duration) {
        self.fetching_robots = false;
        self.crawl_delay = rules.as_ref().map_or(self.crawl_delay, |rules| rules.crawl_delay());
        // The rules must outlast the waits that follow their own request.
        let end = self.pause.until(now).unwrap_or(now) + ttl + self.crawl_delay;
        self.robots =
            rules.map(|rules| ReadRobots { rules: Some(rules), is_saved: false, valid: now..end });
    }

    /// Notes that the catalog has these rules, so that they may be dropped from memory.
    pub fn robots_saved(&mut self, saved: &Arc<Robots>) {
        if let Some(robots) = &mut self.robots {
            robots.is_saved |= robots.rules.as_ref().is_some_and(|rules| Arc::ptr_eq(rules, saved));
        }
    }

    /// The bytes that [`Self::unload_robots`] would free.
    pub fn robots_weight(&self) -> usize {
        let saved = self.robots.as_ref().filter(|robots| robots.is_saved);
        saved.and_then(|robots| robots.rules.as_deref()).map_or(0, Robots::weight)
    }

    pub fn unload_robots(&mut self) {
        if let Some(robots) = self.robots.as_mut().filter(|robots| robots.is_saved) {
            robots.rules = None;
        }
    }

    pub fn forget_robots(&mut self) {
        self.robots = None;
    }
}
