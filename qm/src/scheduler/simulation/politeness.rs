//! Random months of notices, failures and restarts, with each request checked against [`Rules`].
//! Sites answer at random.

use std::collections::{BTreeMap, HashMap};
use std::time::Duration;

use jiff::Timestamp;
use lcc_bot::{Failure, Pace, Robots};
use lcc_catalog::{Job, Spacing};
use lcc_model::{Origin, ProviderId, RobotsPolicy, Terms};
use rand::{RngExt, SeedableRng, rngs::SmallRng, seq::IndexedRandom};

use super::rules::{Rules, WINDOWS};
use super::{DAY, catalog::Catalog, for_each_month};
use crate::scheduler::tests::{config, job, page, reply, status};
use crate::scheduler::{Conclusion, Order, Scheduler, Ticket};

const MONTHS: u64 = 1000;
const PROVIDERS: i64 = 4;
const ORIGINS: [&str; 3] = ["http://a.test", "http://b.test", "http://c.test"];

enum Event {
    Set,
    Removal,
    NewTerms,
    Outage,
    Restart,
    Commit,
    Response(Ticket, Option<Box<Job>>, u64),
}

struct Month {
    random: SmallRng,
    now: Timestamp,
    events: BTreeMap<(Timestamp, u64), Event>,
    counter: u64,
    slots: usize,
    scheduler: Scheduler,
    catalog: Catalog,
    outages: HashMap<Origin, (Timestamp, Failure)>,
    uncommitted: Vec<Conclusion>,
    loads: Vec<ProviderId>,
    rules: Rules,
}

#[test]
fn a_thousand_random_months_keep_every_rule() {
    let requests = for_each_month(MONTHS, |seed| Month::new(seed).live());
    assert!(requests.is_none_or(|it| it > 50 * MONTHS), "the months were too quiet: {requests:?}");
}

impl Month {
    fn new(seed: u64) -> Self {
        let mut random = SmallRng::seed_from_u64(seed);
        // Any time of the year, so that some months have a change of the clocks.
        let now = Timestamp::from_second(1_767_225_600 + random.random_range(0..365 * DAY as i64))
            .unwrap();
        let slots = random.random_range(1..=4);
        let mut month = Self {
            random,
            now,
            events: BTreeMap::new(),
            counter: 0,
            slots,
            scheduler: Scheduler::new(config(), slots, seed),
            catalog: Catalog::default(),
            outages: HashMap::new(),
            uncommitted: Vec::new(),
            loads: Vec::new(),
            rules: Rules::default(),
        };
        for id in 1..=PROVIDERS {
            month.catalog.account(ProviderId(id)).terms = month.random_terms();
        }
        // Things happen in bursts, so that providers compete.
        for _ in 0..6 {
            let burst = month.random.random_range(0..30 * DAY * 1000);
            for _ in 0..6 {
                let event = match month.random.random_range(0..12) {
                    0 => Event::Removal,
                    1 => Event::NewTerms,
                    2 => Event::Outage,
                    3 => Event::Restart,
                    _ => Event::Set,
                };
                let wait = burst + month.random.random_range(0..3000);
                month.after(Duration::from_millis(wait), event);
            }
        }
        month
    }

    /// Returns the number of requests.
    fn live(mut self) -> u64 {
        loop {
            while let Some(order) = self.scheduler.poll(self.now) {
                self.carry_out(order);
            }
            if self.loads.is_empty() {
                self.rules.nothing_could_start(&self.catalog.accounts, self.slots, self.now);
            }
            let next_event = self.events.first_key_value().map(|((time, _), _)| *time);
            match (next_event, self.scheduler.next_wake()) {
                (None, None) if self.resume_a_paused_provider() => {}
                (None, None) => break,
                (event, Some(wake)) if event.is_none_or(|event| wake < event) => self.now = wake,
                _ => {
                    let ((time, _), event) = self.events.pop_first().unwrap();
                    self.now = time;
                    self.happen(event);
                }
            }
        }
        assert!(
            self.catalog.accounts.values().all(|rows| rows.queue.is_empty()),
            "URLs were left waiting"
        );
        let budget = self.scheduler.head_budget();
        assert_eq!(
            (budget.providers, budget.refilled),
            (0, 0),
            "providers without work are remembered"
        );
        self.rules.requests
    }

    fn after(&mut self, wait: Duration, event: Event) {
        self.counter += 1;
        self.events.insert((self.now + wait, self.counter), event);
    }

    fn sometimes<T: Copy>(&mut self, choices: &[T]) -> Option<T> {
        choices.choose(&mut self.random).copied().filter(|_| self.random.random_ratio(1, 4))
    }

    fn random_terms(&mut self) -> Terms {
        Terms {
            priority: self.sometimes(&[-1, 5]).unwrap_or(0),
            bandwidth: self.sometimes(&[2000, 50_000]),
            delay: Duration::from_millis(self.sometimes(&[50, 60_000]).unwrap_or(0)),
            connections: self.sometimes(&[2, 3]).unwrap_or(1),
            window: self.sometimes(&WINDOWS).map(|(text, _)| text.parse().unwrap()),
            robots: self.sometimes(&[RobotsPolicy::Ignore]).unwrap_or(RobotsPolicy::Obey),
            paused: self.random.random_ratio(1, 12),
        }
    }

    fn resume_a_paused_provider(&mut self) -> bool {
        let paused = self.catalog.accounts.iter_mut().find(|(_, rows)| rows.terms.paused);
        let Some((id, rows)) = paused else { return false };
        rows.terms.paused = false;
        self.loads.push(*id);
        self.commit();
        true
    }

    fn happen(&mut self, event: Event) {
        let id = ProviderId(self.random.random_range(1..=PROVIDERS));
        match event {
            Event::Response(ticket, job, bytes) => return self.respond(ticket, job, bytes),
            Event::Commit => return self.commit(),
            Event::Restart => return self.restart(),
            Event::Outage => {
                let origin = ORIGINS.choose(&mut self.random).unwrap().parse().unwrap();
                let busy =
                    Failure::Status { status: 429, retry_after: Some(Duration::from_secs(900)) };
                let failure = [Failure::Connect("refused".into()), busy, status(503)]
                    .choose(&mut self.random)
                    .cloned();
                let end = self.now + Duration::from_secs(self.random.random_range(1..3 * 3600));
                self.outages.insert(origin, (end, failure.unwrap()));
                return;
            }
            Event::Set => (0..self.random.random_range(1..10)).for_each(|_| self.notice(id)),
            Event::Removal => {
                let queue = &mut self.catalog.account(id).queue;
                queue.retain(|_| self.random.random());
            }
            Event::NewTerms => {
                self.commit();
                let terms = self.random_terms();
                let rows = self.catalog.account(id);
                if (terms.delay, terms.bandwidth) != (rows.terms.delay, rows.terms.bandwidth) {
                    rows.spacing = Spacing::default();
                    self.rules.spacing_changed(id);
                }
                rows.terms = terms;
                self.rules.terms_changed(id);
            }
        }
        self.loads.push(id);
        self.commit();
    }

    fn notice(&mut self, id: ProviderId) {
        let place = self.catalog.next_place();
        // Mostly the provider's own origin, of which the first and the last provider share one.
        let origin = self.sometimes(&ORIGINS).unwrap_or(ORIGINS[id.0 as usize % ORIGINS.len()]);
        let kind = self.sometimes(&["gone", "cut", "private"]).unwrap_or("page");
        let mut job = job(id, place, &format!("{origin}/{kind}/{place}"));
        job.update.window = self.sometimes(&WINDOWS).map(|(text, _)| text.parse().unwrap());
        self.catalog.account(id).queue.push(job);
    }

    fn carry_out(&mut self, order: Order) {
        let (ticket, job, pace) = match order {
            Order::Load(id) => {
                self.loads.push(id);
                return self.after(Duration::from_millis(3), Event::Commit);
            }
            Order::Record(conclusion) => {
                self.rules.barred(&conclusion);
                return self.conclude(conclusion);
            }
            Order::BreakOff(_) => panic!("no request counts as slow here"),
            Order::FindWitnesses(..) => panic!("a provider without documents holds nothing"),
            Order::Robots(ticket) => (ticket, None, None),
            Order::Fetch(ticket, request, job) => (ticket, Some(job), request.pace),
        };
        self.rules.request(
            &self.catalog.accounts,
            self.slots,
            &ticket,
            job.as_ref(),
            self.loads.is_empty(),
        );
        let bytes = if job.is_some() { self.random.random_range(0..20_000) } else { 0 };
        let paced = pace.map_or(0, |Pace { bytes_per_second, credit }| {
            (u64::saturating_sub(bytes, credit) * 1_000_000).div_ceil(bytes_per_second)
        });
        let takes = Duration::from_micros(self.random.random_range(1000..400_000).max(paced));
        self.after(takes, Event::Response(ticket, job.map(Box::new), bytes));
    }

    fn respond(&mut self, ticket: Ticket, job: Option<Box<Job>>, bytes: u64) {
        let outage = self.outages.get(&ticket.origin).filter(|(end, _)| *end > self.now);
        let outage = outage.map(|(_, failure)| failure.clone());
        let conclusion = match job {
            None => {
                let rules = Robots::parse(b"User-agent: *\nDisallow: /private/");
                self.scheduler.robots_fetched(
                    ticket,
                    outage.clone().map_or(Ok(rules), Err),
                    None,
                    self.now,
                )
            }
            Some(job) => {
                let result = match (outage.clone(), job.update.fetch.path().split('/').nth(1)) {
                    (Some(failure), _) => Err(failure),
                    (None, Some("gone")) => Err(status(404)),
                    (None, Some("cut")) => Err(Failure::Broken("cut off".into())),
                    (None, _) => Ok(page(b"")),
                };
                self.scheduler.fetched(ticket, *job, reply(bytes, result), self.now)
            }
        };
        self.rules.response(&self.catalog.accounts, &conclusion, outage.as_ref(), bytes, self.now);
        self.conclude(conclusion);
    }

    fn conclude(&mut self, conclusion: Conclusion) {
        self.after(Duration::from_millis(if conclusion.urgent { 1 } else { 20 }), Event::Commit);
        self.uncommitted.push(conclusion);
    }

    fn commit(&mut self) {
        for conclusion in std::mem::take(&mut self.uncommitted) {
            if self.catalog.commit(&conclusion) {
                self.loads.push(conclusion.ticket.provider);
            }
            self.scheduler.committed(&conclusion);
        }
        for id in std::mem::take(&mut self.loads) {
            self.scheduler.set_head(self.catalog.head(id));
        }
    }

    /// Requests in flight are lost. What had been concluded is committed, as on SIGTERM.
    fn restart(&mut self) {
        self.commit();
        self.events.retain(|_, event| !matches!(event, Event::Response(..)));
        self.scheduler = Scheduler::new(config(), self.slots, self.random.random());
        for (id, _) in self.catalog.accounts.iter().filter(|(_, rows)| !rows.queue.is_empty()) {
            self.scheduler.resume(self.catalog.head(*id), self.now);
        }
        self.rules.restarted(self.now);
    }
}
