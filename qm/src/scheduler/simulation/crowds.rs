//! Many sites that are slow, or whose robots.txt is large, beside one that is not.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use jiff::Timestamp;
use lcc_bot::{Failure, Robots};
use lcc_catalog::{Job, Outcome};
use lcc_model::ProviderId;

use super::catalog::Catalog;
use crate::Config;
use crate::scheduler::tests::{config, job, page, reply};
use crate::scheduler::{Conclusion, Order, Scheduler, Ticket};

const QUICK: Duration = Duration::from_millis(10);
const TRICKLE: Duration = Duration::from_secs(500);
const SECOND: Duration = Duration::from_secs(1);

/// A scheduler whose results are committed at once, and its sites.
struct Crowd {
    scheduler: Scheduler,
    catalog: Catalog,
    slots: usize,
    now: Timestamp,
    /// How long a page of each provider takes. A robots.txt is always quick.
    takes: HashMap<ProviderId, Duration>,
    /// What the pages of a provider answer, if they fail.
    failures: HashMap<ProviderId, Failure>,
    robots: Robots,
    /// By their end and their number.
    in_flight: BTreeMap<(Timestamp, u64), (Ticket, Option<Job>)>,
    robots_requests: usize,
    /// The fetches whose rules the driver had to read from the catalog.
    rules_loaded: usize,
    broken_off: HashMap<ProviderId, usize>,
    stored: HashMap<ProviderId, usize>,
}

impl Crowd {
    fn new(slots: usize) -> Self {
        Self {
            scheduler: Scheduler::new(Config { slow_after: SECOND, ..config() }, slots, 0),
            catalog: Catalog::default(),
            slots,
            now: Timestamp::from_second(1_800_000_000).unwrap(),
            takes: HashMap::new(),
            failures: HashMap::new(),
            robots: Robots::default(),
            in_flight: BTreeMap::new(),
            robots_requests: 0,
            rules_loaded: 0,
            broken_off: HashMap::new(),
            stored: HashMap::new(),
        }
    }

    fn notify(&mut self, id: i64, pages: usize, takes: Duration) {
        self.notify_on(&format!("http://{id}.test"), id, pages, takes);
    }

    fn notify_on(&mut self, origin: &str, id: i64, pages: usize, takes: Duration) {
        let id = ProviderId(id);
        for _ in 0..pages {
            let place = self.catalog.next_place();
            self.catalog.account(id).queue.push(job(id, place, &format!("{origin}/{place}")));
        }
        self.takes.insert(id, takes);
        self.scheduler.set_head(self.catalog.head(id));
    }

    /// Lets time pass until a provider has no more work, and returns how long that was.
    fn time_until_done(&mut self, id: i64) -> Duration {
        let start = self.now;
        while !self.catalog.accounts[&ProviderId(id)].queue.is_empty() {
            self.step(Timestamp::MAX);
        }
        self.now.duration_since(start).unsigned_abs()
    }

    fn pass(&mut self, time: Duration) {
        let end = self.now + time;
        while self.now < end {
            self.step(end);
        }
    }

    /// Carries out the orders, and goes on to the next event.
    fn step(&mut self, limit: Timestamp) {
        while let Some(order) = self.scheduler.poll(self.now) {
            self.carry_out(order);
        }
        assert!(self.in_flight.len() <= self.slots);
        let next_end = self.in_flight.first_key_value().map(|((end, _), _)| *end);
        self.now = next_end.into_iter().chain(self.scheduler.next_wake()).fold(limit, Ord::min);
        assert!(self.now < Timestamp::MAX, "URLs are left waiting");
        if next_end == Some(self.now) {
            let conclusion = match self.in_flight.pop_first().unwrap().1 {
                (ticket, None) => {
                    self.scheduler.robots_fetched(ticket, Ok(self.robots.clone()), None, self.now)
                }
                (ticket, Some(job)) => {
                    let result =
                        self.failures.get(&job.provider).cloned().map_or(Ok(page(b"")), Err);
                    self.scheduler.fetched(ticket, job, reply(0, result), self.now)
                }
            };
            self.commit(conclusion);
        }
    }

    fn carry_out(&mut self, order: Order) {
        match order {
            Order::Load(id) => self.scheduler.set_head(self.catalog.head(id)),
            Order::Robots(ticket) => {
                self.robots_requests += 1;
                self.in_flight.insert((self.now + QUICK, ticket.number), (ticket, None));
            }
            Order::Fetch(ticket, request, job) => {
                self.rules_loaded += usize::from(ticket.is_unjudged && request.robots.is_none());
                let end = self.now + self.takes[&job.provider];
                self.in_flight.insert((end, ticket.number), (ticket, Some(job)));
            }
            Order::BreakOff(number) => {
                let (_, (ticket, job)) =
                    self.in_flight.extract_if(.., |key, _| key.1 == number).next().unwrap();
                *self.broken_off.entry(ticket.provider).or_default() += 1;
                let conclusion = self.scheduler.broken_off(ticket, job, self.now);
                self.commit(conclusion);
            }
            Order::Record(_) | Order::FindWitnesses(..) => panic!("nothing is barred or held here"),
        }
    }

    fn commit(&mut self, conclusion: Conclusion) {
        let id = conclusion.ticket.provider;
        *self.stored.entry(id).or_default() +=
            usize::from(matches!(conclusion.fetch, Some((_, Outcome::Store(_)))));
        let has_changed = self.catalog.commit(&conclusion);
        self.scheduler.committed(&conclusion);
        if has_changed {
            self.scheduler.set_head(self.catalog.head(id));
        }
    }
}

#[test]
fn a_site_that_has_been_quick_finds_a_slot_at_once() {
    let mut crowd = Crowd::new(64);
    crowd.notify(0, 1, QUICK);
    crowd.time_until_done(0);
    (1..=200).for_each(|id| crowd.notify(id, 3, TRICKLE));
    for wait in [0, 100, 900, 5000, 600_000] {
        crowd.pass(Duration::from_millis(wait));
        crowd.notify(0, 100, QUICK);
        assert!(crowd.time_until_done(0) <= 101 * QUICK, "after {wait} ms");
    }
}

#[test]
fn a_new_site_waits_for_no_crowd_and_the_crowd_is_fetched_too() {
    for (slots, were_quick) in [(64, false), (64, true), (4, false)] {
        let mut crowd = Crowd::new(slots);
        if were_quick {
            (1..=200).for_each(|id| crowd.notify(id, 1, QUICK));
            crowd.pass(SECOND);
        }
        (1..=200).for_each(|id| crowd.notify(id, 2, TRICKLE));
        crowd.pass(SECOND / 2);
        crowd.notify(0, 100, QUICK);
        let taken = crowd.time_until_done(0);
        assert!(
            taken < if were_quick { 9 * SECOND } else { 3 * SECOND },
            "{slots} {were_quick}: {taken:?}"
        );

        for id in 1..=200 {
            crowd.time_until_done(id);
            assert_eq!(crowd.stored[&ProviderId(id)], 2 + usize::from(were_quick));
        }
        assert_eq!(crowd.broken_off.values().max(), Some(&1));
    }
}

#[test]
fn slow_sites_alone_get_three_quarters_of_the_slots() {
    let mut crowd = Crowd::new(64);
    (1..=100).for_each(|id| crowd.notify(id, 50, 2 * SECOND));
    crowd.pass(20 * SECOND);
    crowd.step(crowd.now);
    assert_eq!(crowd.in_flight.len(), 48);
}

#[test]
fn rules_that_do_not_fit_in_memory_are_not_fetched_again() {
    for (sites, rules) in [(8000, 200), (200, 13_000)] {
        let mut crowd = Crowd::new(64);
        let lines: String = (0..rules).map(|n| format!("Disallow: /private/{n:05}\n")).collect();
        crowd.robots = Robots::parse(format!("User-agent: *\n{lines}").as_bytes());
        (1..=sites).for_each(|id| crowd.notify(id, 3, QUICK));
        for id in 1..=sites {
            crowd.time_until_done(id);
        }
        assert_eq!(crowd.robots_requests, sites as usize);
        assert!(crowd.rules_loaded > 2 * sites as usize, "most rules are not in memory");
    }
}

#[test]
fn a_provider_waits_at_most_a_minute_for_another_on_its_origin() {
    let (bob, alice, day) = (1, 2, 86_400 * SECOND);
    for asked in [Some(day), None] {
        let mut crowd = Crowd::new(64);
        crowd.failures.insert(ProviderId(bob), Failure::Status { status: 503, retry_after: asked });
        crowd.notify_on("http://a.test", bob, 100, QUICK);
        crowd.pass(day / 2);
        crowd.notify_on("http://a.test", alice, 100, QUICK);
        assert!(crowd.time_until_done(alice) < 62 * SECOND);
        let tries = crowd.catalog.accounts[&ProviderId(bob)]
            .queue
            .iter()
            .filter(|it| it.failed_at.is_some());
        assert!(tries.count() <= if asked.is_some() { 1 } else { 25 });
    }

    let mut crowd = Crowd::new(64);
    crowd.notify_on("http://a.test", bob, 1, day);
    crowd.pass(SECOND);
    crowd.notify_on("http://a.test", alice, 100, QUICK);
    assert!(crowd.time_until_done(alice) < 62 * SECOND, "beside a download that takes a day");
}

#[test]
fn a_site_whose_pages_take_a_moment_does_not_wait_behind_those_that_take_minutes() {
    let (mut crowd, moment) = (Crowd::new(64), SECOND * 3 / 2);
    for (id, takes) in [(100, QUICK), (101, moment)] {
        crowd.notify(id, 3, takes);
        crowd.time_until_done(id);
    }
    (0..70).for_each(|id| crowd.notify(id, 20, TRICKLE));
    crowd.pass(10 * SECOND);

    for (id, takes) in [(100, moment), (100, QUICK), (101, moment)] {
        crowd.notify(id, 5, takes);
        assert!(crowd.time_until_done(id) < 15 * SECOND, "{id} {takes:?}");
    }
}
