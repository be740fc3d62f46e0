//! Random months of one site with edits, deletions, outages of every status, a robots.txt that changes
//! and a clock that jumps. No document may go or be spoilt without evidence, and each page that is
//! really gone must go, long before the grace would take it.

use std::collections::{BTreeMap, BTreeSet};
use std::{sync::Arc, time::Duration};

use jiff::{SignedDuration, Timestamp};
use lcc_bot::{Failure, Robots};
use lcc_catalog::{Job, KnownVersion, Outcome};
use lcc_model::{Digests, Prefix, ProviderId, ResponseHead, Scope, Terms, WebUrl};
use rand::seq::{IndexedRandom, IteratorRandom};
use rand::{RngExt, SeedableRng, rngs::SmallRng};

use super::{DAY, catalog::Catalog, for_each_month};
use crate::multiplexer::{Answer, Reply};
use crate::scheduler::tests::{config, job, page, reply, status};
use crate::scheduler::{Conclusion, Order, Scheduler, Ticket};

const MONTHS: u64 = 300;
const PROVIDER: ProviderId = ProviderId(1);
const HOUR: Duration = Duration::from_secs(3600);
/// The pages with lower numbers are never deleted.
const LASTING: u64 = 6;

/// What the site really has at a URL.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
enum Truth {
    Version(u64),
    Gone(u16),
    Barred,
}

/// What is wrong with the whole site.
#[derive(Debug, Clone, Copy)]
enum Mishap {
    Status(u16),
    Unreachable,
    /// Every page redirects to one maintenance page.
    Maintenance {
        is_permanent: bool,
    },
    BarsAll,
}

enum Event {
    Deploy,
    Notice(u64),
    Mishap(Option<Mishap>),
    /// The clock is now wrong by so much.
    Clock(SignedDuration),
    Restart,
    Commit,
    Witnesses(Prefix, usize),
    Response(Ticket, Option<Box<Job>>),
}

struct Month {
    random: SmallRng,
    /// The real time, and what the clock adds to it.
    now: Timestamp,
    error: SignedDuration,
    events: BTreeMap<(Timestamp, u64), Event>,
    counter: u64,
    prefix: Prefix,
    pinged: bool,
    site: BTreeMap<u64, Truth>,
    mishap: Option<Mishap>,
    /// The last robots.txt that the site served.
    saved_robots: Option<Robots>,
    stored: BTreeMap<u64, Digests>,
    /// The pages that were notified while they were queued, and so are queued once more.
    again: BTreeSet<u64>,
    catalog: Catalog,
    scheduler: Scheduler,
    uncommitted: Vec<Conclusion>,
    removals: u64,
}

#[test]
fn no_mishap_removes_a_page_and_each_that_is_gone_goes() {
    let removals = for_each_month(MONTHS, |seed| Month::new(seed).live());
    assert!(removals.is_none_or(|it| it > 5 * MONTHS), "too few pages went: {removals:?}");
}

fn body(version: u64) -> [u8; 8] {
    version.to_le_bytes()
}

fn number(job: &Job) -> u64 {
    job.url.as_str().rsplit('/').next().unwrap().parse().unwrap()
}

impl Month {
    fn new(seed: u64) -> Self {
        let mut random = SmallRng::seed_from_u64(seed);
        let prefix: Prefix =
            ["http://a.test/", "http://a.test/docs/"].choose(&mut random).unwrap().parse().unwrap();
        let mut catalog = Catalog::default();
        let account = catalog.account(PROVIDER);
        (account.scope, account.documents) = (Arc::new(Scope(vec![prefix.clone()])), 20);
        account.terms = Terms {
            connections: random.random_range(1..=3),
            delay: Duration::from_secs(*[0, 0, 20].choose(&mut random).unwrap()),
            bandwidth: random.random_ratio(1, 3).then_some(5000),
            ..Terms::default()
        };
        let mut month = Self {
            now: Timestamp::from_second(1_800_000_000).unwrap(),
            error: SignedDuration::ZERO,
            events: BTreeMap::new(),
            counter: 0,
            prefix,
            pinged: random.random(),
            site: (0..20).map(|page| (page, Truth::Version(page))).collect(),
            mishap: None,
            saved_robots: None,
            stored: (0..20).map(|page| (page, Digests::of(&body(page)))).collect(),
            again: BTreeSet::new(),
            catalog,
            scheduler: Scheduler::new(config(), 4, seed),
            uncommitted: Vec::new(),
            removals: 0,
            random,
        };
        // The grace is a week, and the mishaps come at least two days apart.
        (0..10).for_each(|day| month.plan_day(Duration::from_secs(day * 3 * DAY)));
        month
    }

    /// Plans a mishap, with deploys, a restart and a wrong clock before, in and after it.
    fn plan_day(&mut self, day: Duration) {
        let mishap = match self.random.random_range(0..8) {
            0 => Mishap::Unreachable,
            1 => Mishap::BarsAll,
            2 => Mishap::Maintenance { is_permanent: self.random.random() },
            3 | 4 => Mishap::Status(self.random.random_range(400..600)),
            _ => Mishap::Status(*[401, 404, 410, 451].choose(&mut self.random).unwrap()),
        };
        let length =
            *[Duration::from_secs(2), HOUR / 60, 3 * HOUR].choose(&mut self.random).unwrap();
        let start = day + 4 * HOUR;
        self.after(start, Event::Mishap(Some(mishap)));
        self.after(start + length, Event::Mishap(None));
        let error =
            SignedDuration::from_hours(*[-8760, -2, 2, 8760].choose(&mut self.random).unwrap());
        let mut times = [(); 6]
            .map(|()| start - length / 2 + length.mul_f64(self.random.random_range(0.0..2.0)));
        times[..2].sort();
        let [wrong, right] = [error, SignedDuration::ZERO].map(Event::Clock);
        let events = [wrong, right, Event::Restart, Event::Deploy, Event::Deploy, Event::Deploy];
        times.into_iter().zip(events).for_each(|(time, event)| self.after(time, event));
    }

    /// Returns the number of documents that were removed.
    fn live(mut self) -> u64 {
        let end = self.now + Duration::from_secs(30 * DAY);
        loop {
            while let Some(order) = self.scheduler.poll(self.clock()) {
                self.carry_out(order);
            }
            let next_event = self.events.first_key_value().map(|((time, _), _)| *time);
            match (next_event, self.scheduler.next_wake().map(|wake| wake - self.error)) {
                (None, None) => break,
                (event, Some(wake)) if event.is_none_or(|event| wake < event) => self.now = wake,
                _ => {
                    let ((time, _), event) = self.events.pop_first().unwrap();
                    self.now = time;
                    self.happen(event);
                }
            }
            assert!(self.now < end, "the queue is not done, although all has long been well");
        }
        self.check_copy();
        self.removals
    }

    fn check_copy(&mut self) {
        assert!(self.catalog.account(PROVIDER).queue.is_empty(), "URLs were left waiting");
        let live = self.site.iter().filter_map(|(page, truth)| match truth {
            Truth::Version(version) => Some((*page, Digests::of(&body(*version)))),
            _ => None,
        });
        assert_eq!(self.stored, live.collect(), "the copy is not the site");
    }

    fn clock(&self) -> Timestamp {
        self.now + self.error
    }

    fn after(&mut self, wait: Duration, event: Event) {
        self.counter += 1;
        self.events.insert((self.now + wait, self.counter), event);
    }

    fn happen(&mut self, event: Event) {
        match event {
            Event::Deploy => self.deploy(),
            Event::Notice(page) => {
                self.notice(page);
                self.commit();
            }
            Event::Mishap(mishap) => self.mishap = mishap,
            Event::Clock(error) => self.error = error,
            Event::Restart => self.restart(),
            Event::Commit => self.commit(),
            Event::Witnesses(prefix, count) => {
                let queued: Vec<_> =
                    self.catalog.account(PROVIDER).queue.iter().map(number).collect();
                let others = self.stored.keys().copied().filter(|page| !queued.contains(page));
                let pages = others.sample(&mut self.random, count);
                let jobs = pages.into_iter().map(|page| self.job(page, 0)).collect();
                self.scheduler.witnesses_found(PROVIDER, &prefix, jobs);
            }
            Event::Response(ticket, job) => self.respond(ticket, job),
        }
    }

    /// Changes one page, some, or all that the site has, and notifies them.
    fn deploy(&mut self) {
        let count = *[1, 5, 100].choose(&mut self.random).unwrap();
        let live = self.site.iter().filter(|(_, truth)| matches!(truth, Truth::Version(_)));
        let pages = live.map(|(page, _)| *page).chain([self.site.len() as u64]);
        for page in pages.sample(&mut self.random, count) {
            self.counter += 1;
            let truth = match self.random.random_range(0..16) {
                0 if page >= LASTING => Truth::Barred,
                1 | 2 if page >= LASTING => {
                    Truth::Gone(*[401, 404, 410].choose(&mut self.random).unwrap())
                }
                _ => Truth::Version(1000 + self.counter),
            };
            self.site.insert(page, truth);
            // The cache may use the robots.txt from before for an hour.
            let wait = if truth == Truth::Barred { 12 * HOUR } else { Duration::ZERO };
            self.after(wait, Event::Notice(page));
        }
    }

    fn url(&self, name: impl ToString) -> WebUrl {
        self.prefix.url().join(&name.to_string()).unwrap()
    }

    fn job(&self, page: u64, place: u64) -> Job {
        let known = self.stored.get(&page).map(|digests| KnownVersion {
            digests: *digests,
            validators: Default::default(),
            noticed_md5: None,
            final_url: None,
        });
        Job { known, pinged: self.pinged, ..job(PROVIDER, place, self.url(page).as_str()) }
    }

    fn notice(&mut self, page: u64) {
        let place = self.catalog.next_place();
        let job = self.job(page, place);
        let queue = &mut self.catalog.account(PROVIDER).queue;
        if queue.iter().any(|row| row.url == job.url) {
            self.again.insert(page);
        } else {
            queue.push(job);
        }
    }

    fn carry_out(&mut self, order: Order) {
        let takes = Duration::from_millis(self.random.random_range(1..400));
        match order {
            Order::Load(_) => self.after(takes, Event::Commit),
            Order::Record(conclusion) => self.conclude(conclusion),
            Order::BreakOff(_) => panic!("no request counts as slow here"),
            Order::FindWitnesses(_, prefix, count) => {
                self.after(takes, Event::Witnesses(prefix, count))
            }
            Order::Robots(ticket) => self.after(takes, Event::Response(ticket, None)),
            Order::Fetch(ticket, _, job) => {
                self.after(takes, Event::Response(ticket, Some(job.into())))
            }
        }
    }

    fn respond(&mut self, ticket: Ticket, job: Option<Box<Job>>) {
        let conclusion = match job {
            Some(job) => {
                let reply = self.page(number(&job));
                self.scheduler.fetched(ticket, *job, reply, self.clock())
            }
            None => {
                let result = self.robots();
                let saved = self.saved_robots.clone().filter(|_| result.is_err());
                self.saved_robots = result.clone().ok().or(self.saved_robots.take());
                self.scheduler.robots_fetched(ticket, result, saved, self.clock())
            }
        };
        self.conclude(conclusion);
    }

    fn robots(&self) -> Result<Robots, Failure> {
        let barred = self.site.iter().filter(|(_, truth)| **truth == Truth::Barred);
        let rules = barred.map(|(page, _)| format!("Disallow: {}$\n", self.url(page).path()));
        let rules: String = match self.mishap {
            Some(Mishap::Unreachable) => return Err(Failure::Connect("refused".into())),
            Some(Mishap::Status(code @ (429 | 500..))) => return Err(status(code)),
            Some(Mishap::BarsAll) => "Disallow: /".into(),
            _ => rules.collect(),
        };
        Ok(Robots::parse(format!("User-agent: *\nCrawl-delay: 0.1\n{rules}").as_bytes()))
    }

    fn page(&self, number: u64) -> Reply {
        let result = match (self.mishap, self.site[&number]) {
            (Some(Mishap::Unreachable), _) => Err(Failure::Connect("refused".into())),
            (Some(Mishap::Maintenance { is_permanent }), _) => {
                let (Answer::Page(mut version), target) = (page(b"back soon"), self.url("soon"))
                else {
                    unreachable!()
                };
                let final_url = Some(target.clone());
                version.response =
                    Some(ResponseHead { status: 200, headers: Default::default(), final_url });
                let moved_to = is_permanent.then_some(target);
                return Reply { moved_to, ..reply(9, Ok(Answer::Page(version))) };
            }
            (Some(Mishap::Status(code)), _) | (_, Truth::Gone(code)) => Err(status(code)),
            (_, Truth::Version(version)) => Ok(page(&body(version))),
            (_, Truth::Barred) => Ok(page(b"barred")),
        };
        reply(2000, result)
    }

    /// Checks a conclusion against the truth, and has it committed.
    fn conclude(&mut self, conclusion: Conclusion) {
        if let Some((job, outcome)) = &conclusion.fetch {
            let (truth, mishap) = (self.site[&number(job)], self.mishap);
            match outcome {
                Outcome::Remove(refusal) | Outcome::Move(refusal, _) => assert!(
                    !matches!(truth, Truth::Version(_)),
                    "{} went in {mishap:?}: {refusal}",
                    job.url
                ),
                Outcome::Store(version) => {
                    assert_ne!(version.digests, Digests::of(b"back soon"), "{} is spoilt", job.url)
                }
                _ => {}
            }
        }
        self.after(Duration::from_millis(if conclusion.urgent { 1 } else { 20 }), Event::Commit);
        self.uncommitted.push(conclusion);
    }

    fn commit(&mut self) {
        for conclusion in std::mem::take(&mut self.uncommitted) {
            self.catalog.commit(&conclusion);
            self.scheduler.committed(&conclusion);
            let Some((job, outcome)) = &conclusion.fetch else { continue };
            let page = number(job);
            match outcome {
                Outcome::Retry(_) => continue,
                Outcome::Store(version) => drop(self.stored.insert(page, version.digests)),
                Outcome::Remove(_) => {
                    self.removals += u64::from(self.stored.remove(&page).is_some())
                }
                // The notifier sends a URL again that has been given up.
                _ => self.after(HOUR, Event::Notice(page)),
            }
            if self.again.remove(&page) {
                self.notice(page);
            }
        }
        self.catalog.account(PROVIDER).documents = self.stored.len() as u64;
        self.scheduler.set_head(self.catalog.head(PROVIDER));
    }

    /// Requests in flight are lost, and so is what has not been committed.
    fn restart(&mut self) {
        self.uncommitted.clear();
        self.events.retain(|_, event| !matches!(event, Event::Response(..) | Event::Witnesses(..)));
        self.scheduler = Scheduler::new(config(), 4, self.random.random());
        self.scheduler.resume(self.catalog.head(PROVIDER), self.clock());
    }
}
