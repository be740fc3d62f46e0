//! The promises of politeness and order, stated without any of the scheduler's own machinery.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::LazyLock;
use std::time::Duration;

use jiff::{Timestamp, tz::TimeZone};
use lcc_bot::Failure;
use lcc_catalog::{Job, Outcome, Pause};
use lcc_model::{Origin, ProviderId, RobotsPolicy, Window};

use super::catalog::Account;
use crate::scheduler::{Conclusion, PauseChange, Ticket};

type Accounts = BTreeMap<ProviderId, Account>;
type IsOpen = fn(Timestamp) -> bool;

/// Any two of these overlap at some time of the week.
pub const WINDOWS: [(&str, IsOpen); 3] = [
    ("02:00-09:00", |time| (2..9).contains(&(time.as_second() / 3600 % 24))),
    ("!Sat,Sun", |time| !matches!(time.as_second() / 86_400 % 7, 2 | 3)),
    ("22:00-06:00 Europe/Paris", |time| !(6..22).contains(&PARIS.to_datetime(time).hour())),
];
static PARIS: LazyLock<TimeZone> = LazyLock::new(|| TimeZone::get("Europe/Paris").unwrap());

fn is_open(window: &Option<Window>, time: Timestamp) -> bool {
    window.as_ref().is_none_or(|window| {
        WINDOWS.iter().any(|(text, open)| *text == window.as_str() && open(time))
    })
}

#[derive(Default)]
pub struct Rules {
    pub requests: u64,
    /// With the connections that the provider allowed when each began.
    in_flight: Vec<(Ticket, u32)>,
    /// The places of jobs that were started. A retry has a new place.
    started: HashSet<u64>,
    /// When each provider's last request began or ended.
    active_at: HashMap<ProviderId, Timestamp>,
    /// The start and size of each finished request, since the terms last changed.
    transfers: HashMap<ProviderId, Vec<(Timestamp, u64)>>,
    terms_since: HashMap<ProviderId, u64>,
    numbers: HashMap<(ProviderId, Timestamp), u64>,
    /// For one provider, or for all.
    paused_until: HashMap<(Option<ProviderId>, Origin), Timestamp>,
    robots_read: HashSet<Origin>,
    /// `(a, b)`: `b` could have started when `a` last did, and has not since.
    passed_over: HashSet<(ProviderId, ProviderId)>,
    restarted_at: Timestamp,
}

impl Rules {
    fn flying(&self, condition: impl Fn(&Ticket) -> bool) -> impl Iterator<Item = u32> {
        self.in_flight
            .iter()
            .filter(move |(ticket, _)| condition(ticket))
            .map(|(_, connections)| *connections)
    }

    fn is_paused(&self, id: ProviderId, origin: &Origin, now: Timestamp) -> bool {
        let until = |whom| self.paused_until.get(&(whom, origin.clone()));
        until(None).max(until(Some(id))).is_some_and(|until| *until > now)
    }

    /// Jobs that nothing about themselves or their origin holds back.
    fn free_jobs<'a>(&self, rows: &'a Account, now: Timestamp) -> impl Iterator<Item = &'a Job> {
        rows.queue.iter().filter(move |job| {
            let origin = job.update.fetch.origin();
            (!self.started.contains(&job.place)
                && job.due <= now
                && is_open(&job.update.window, now))
                && (!self.is_paused(job.provider, &origin, now)
                    && self.flying(|ticket| ticket.origin == origin).count() == 0)
        })
    }

    /// True only if the provider is beyond doubt free to start a request.
    fn could_start(&self, id: ProviderId, rows: &Account, now: Timestamp) -> bool {
        let terms = &rows.terms;
        let rest =
            terms.delay + Duration::from_secs(if terms.bandwidth.is_some() { 60 } else { 0 });
        let rested =
            self.active_at.get(&id).map_or(self.restarted_at, |at| self.restarted_at.max(*at))
                + rest
                <= now;
        (rested && !terms.paused && is_open(&terms.window, now))
            && self.flying(|ticket| ticket.provider == id).count() < terms.connections as usize
            && self.free_jobs(rows, now).next().is_some()
    }

    pub fn nothing_could_start(&self, accounts: &Accounts, slots: usize, now: Timestamp) {
        let idler = accounts
            .iter()
            .find(|(id, rows)| self.in_flight.len() < slots && self.could_start(**id, rows, now));
        assert!(idler.is_none(), "a slot is free while provider {} could use it", idler.unwrap().0);
    }

    /// `settled`: no provider is waiting for the head of its queue.
    pub fn request(
        &mut self,
        accounts: &Accounts,
        slots: usize,
        ticket: &Ticket,
        job: Option<&Job>,
        settled: bool,
    ) {
        let (id, origin, now) = (ticket.provider, &ticket.origin, ticket.started);
        let (rows, terms) = (&accounts[&id], &accounts[&id].terms);

        assert!(self.in_flight.len() < slots, "more requests than slots");
        assert!(
            self.flying(|other| other.provider == id).count() < terms.connections as usize,
            "too many connections"
        );
        assert!(
            self.flying(|other| other.origin == *origin).count() < 3,
            "providers add up on an origin"
        );
        let all_careful =
            terms.connections == 1 && accounts.values().all(|a| a.terms.connections == 1);
        assert!(
            !all_careful
                || !self.terms_since.is_empty()
                || self.flying(|o| o.origin == *origin).count() == 0,
            "an origin has two requests"
        );
        assert!(!terms.paused && is_open(&terms.window, now), "outside the provider's window");
        assert!(!self.is_paused(id, origin, now), "during a pause");
        assert!(
            self.active_at.get(&id).is_none_or(|at| *at + terms.delay <= now),
            "before the delay was over"
        );

        if let Some(job) = job {
            assert!(rows.queue.iter().any(|row| row.place == job.place), "a URL that was removed");
            assert!(
                job.due <= now && is_open(&job.update.window, now),
                "outside the URL's window, or before its retry"
            );
            // Retries go by the time at which they fall due.
            let in_order =
                |other: &Job| other.place >= job.place || other.due != Timestamp::UNIX_EPOCH;
            assert!(self.free_jobs(rows, now).all(in_order), "out of order");
            assert!(self.started.insert(job.place), "fetched twice");
            if terms.robots == RobotsPolicy::Obey {
                assert!(
                    self.robots_read.contains(origin) && !job.url.as_str().contains("/private/"),
                    "against robots.txt"
                );
            }
        }

        self.passed_over
            .retain(|(_, waiting)| *waiting != id && !accounts[waiting].queue.is_empty());
        for (other, theirs) in accounts.iter().filter(|(other, _)| **other != id && settled) {
            if self.could_start(*other, theirs, now) {
                assert!(
                    theirs.terms.priority <= terms.priority,
                    "provider {other} has a higher priority"
                );
                assert!(
                    theirs.terms.priority < terms.priority || self.passed_over.insert((id, *other)),
                    "it is {other}'s turn"
                );
            }
        }

        self.requests += 1;
        self.numbers.insert((id, now), self.requests);
        self.active_at.insert(id, now);
        self.in_flight.push((ticket.clone(), terms.connections));
    }

    pub fn barred(&mut self, conclusion: &Conclusion) {
        let (job, _) = conclusion.fetch.as_ref().unwrap();
        assert!(
            job.url.as_str().contains("/private/") && self.started.insert(job.place),
            "barred without cause"
        );
    }

    pub fn response(
        &mut self,
        accounts: &Accounts,
        conclusion: &Conclusion,
        outage: Option<&Failure>,
        bytes: u64,
        now: Timestamp,
    ) {
        let Ticket { provider: id, origin, started, .. } = &conclusion.ticket;
        let same = |(other, _): &(Ticket, _)| {
            (other.provider, &other.origin, other.started) == (*id, origin, *started)
        };
        self.in_flight.remove(self.in_flight.iter().position(same).unwrap());
        self.active_at.insert(*id, now);

        if let Some(failure) = outage {
            let PauseChange::Set(Pause { until, .. }) = conclusion.pause else {
                panic!("a failure of the site pauses it")
            };
            let asked = if let Failure::Status { retry_after: Some(wait), .. } = failure {
                *wait
            } else {
                Duration::from_secs(1)
            };
            let before = self.paused_until.insert((None, origin.clone()), until);
            let mut own_until = until;
            if conclusion.fetch.is_some() && matches!(failure, Failure::Status { .. }) {
                let minute = Duration::from_secs(60);
                assert!(until >= now + asked.min(minute), "the neighbours' pause is too short");
                assert!(Some(until) <= before.max(Some(now + minute)), "the neighbours wait long");
                let PauseChange::Set(own) = &conclusion.own_pause else { panic!("no own pause") };
                own_until = own.until;
                self.paused_until.insert((Some(*id), origin.clone()), own.until);
            }
            assert!(own_until >= now + asked, "the pause is too short");
        }
        match (&conclusion.fetch, outage) {
            (Some((_, outcome)), Some(_)) => {
                assert!(!matches!(outcome, Outcome::Remove(_)), "an outage removed a document")
            }
            (Some((job, outcome)), None) => assert_eq!(
                matches!(outcome, Outcome::Remove(_)),
                job.url.as_str().contains("/gone/")
            ),
            (None, None) => {
                self.robots_read.insert(origin.clone());
            }
            (None, Some(_)) => {}
        }

        let under_these_terms =
            self.numbers[&(*id, *started)] > self.terms_since.get(id).copied().unwrap_or(0);
        if let Some(rate) = accounts[id].terms.bandwidth.filter(|_| under_these_terms) {
            let transfers = self.transfers.entry(*id).or_default();
            transfers.push((*started, bytes));
            for (from, _) in transfers.iter() {
                let moved: u64 = transfers
                    .iter()
                    .filter(|(start, _)| start >= from)
                    .map(|(_, bytes)| bytes)
                    .sum();
                let allowed = rate as f64 * (now.duration_since(*from).as_secs_f64() + 1.0);
                assert!(
                    moved as f64 <= allowed + 1.0,
                    "{moved} bytes where {allowed} were allowed"
                );
            }
        }
    }

    pub fn terms_changed(&mut self, id: ProviderId) {
        self.terms_since.insert(id, self.requests);
        self.transfers.remove(&id);
        self.passed_over.clear();
    }

    pub fn spacing_changed(&mut self, id: ProviderId) {
        self.active_at.remove(&id);
    }

    pub fn restarted(&mut self, now: Timestamp) {
        self.restarted_at = now;
        self.in_flight.clear();
        self.started.clear();
        self.robots_read.clear();
        self.passed_over.clear();
    }
}
