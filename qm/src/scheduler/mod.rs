//! Which URL is fetched next. Events and the time go in; orders and the next wake-up come out.
//!
//! The scheduler holds each provider's *head*: its terms and the first jobs of its queue. The jobs
//! are in *lanes*, one for each origin and window.
//!
//! A provider with work is *ready* until [`slots`] has it examined. It then starts a request, or is
//! *parked* until a timer fires or an origin has room, so providers that wait cost nothing.
//! [`choice`] says what a provider may do next, and [`results`] handles the requests that have ended.
//! [`doubt`] and [`site`] keep a mishap from removing pages.

mod choice;
mod doubt;
mod head_budget;
mod order;
mod origin;
mod pacer;
mod pause;
mod provider;
mod rank;
mod results;
#[cfg(test)]
mod simulation;
mod site;
mod slots;
#[cfg(test)]
mod tests;
mod verdict;

use std::collections::{BTreeSet, HashMap, HashSet, VecDeque};

use jiff::Timestamp;
use lcc_catalog::QueueHead;
use lcc_model::{Origin, ProviderId, RobotsPolicy};
use rand::{SeedableRng, rngs::SmallRng};

pub use head_budget::HeadBudget;
pub use order::{Conclusion, Order, OutageChange, PauseChange, Role, Ticket};

use crate::Config;
use choice::Next;
use origin::{KnownRules, OriginState};
use provider::{Pick, ProviderState};
use site::Site;
use slots::{Lasting, Slots};

/// The most results that may wait for their commit. When the catalog stalls, so does fetching.
const MAX_UNCOMMITTED: usize = 8192;
/// How many origins without work are kept, for their robots.txt.
const IDLE_ORIGINS: usize = 10_000;

/// What a timer wakes: a provider, or the first provider that waits for an origin.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
enum TimerTarget {
    Provider(ProviderId),
    Origin(Origin),
}

/// The state machine that orders the fetching. It reads no clock and does no I/O.
pub struct Scheduler {
    config: Config,
    slots: Slots,
    providers: HashMap<ProviderId, ProviderState>,
    origins: HashMap<Origin, OriginState>,
    timers: BTreeSet<(Timestamp, TimerTarget)>,
    /// Providers whose turn has come before their jobs have. Each keeps a slot free.
    awaiting_head: HashSet<ProviderId>,
    /// See [`HeadBudget::refilled`].
    refilled: usize,
    orders: VecDeque<Order>,
    /// The sum of [`Conclusion::weight`] over those that are not yet committed.
    uncommitted: usize,
    /// The size of the robots.txt rules in memory, or more.
    robots_bytes: usize,
    /// The number of origins above which the idle ones are forgotten.
    forget_origins_at: usize,
    /// A counter from which providers get their [`rank::Rank::turn`].
    turn: u64,
    /// The time of the last poll, by which it sees that the clock has been set back.
    polled_at: Timestamp,
    random: SmallRng,
}

impl Scheduler {
    pub fn new(config: Config, slots: usize, seed: u64) -> Self {
        Self {
            slots: Slots::new(slots, config.slow_after),
            config,
            providers: HashMap::new(),
            origins: HashMap::new(),
            timers: BTreeSet::new(),
            awaiting_head: HashSet::new(),
            refilled: 0,
            orders: VecDeque::new(),
            uncommitted: 0,
            robots_bytes: 0,
            forget_origins_at: IDLE_ORIGINS,
            turn: 0,
            polled_at: Timestamp::MIN,
            random: SmallRng::seed_from_u64(seed),
        }
    }

    pub fn head_budget(&self) -> HeadBudget {
        HeadBudget { providers: self.providers.len(), refilled: self.refilled }
    }

    pub fn has_provider(&self, provider: ProviderId) -> bool {
        self.providers.contains_key(&provider)
    }

    pub fn set_slots(&mut self, slots: usize) {
        self.slots.set_total(slots);
    }

    /// Takes over work from before a restart, when a request may have been under way.
    pub fn resume(&mut self, mut head: QueueHead, now: Timestamp) {
        if head.spacing.rest_until <= now {
            head.spacing.rest_until = now + head.terms.delay;
        }
        self.set_head(head);
    }

    /// Replaces what is known of a provider. Heads and commits must arrive in the catalog's order.
    pub fn set_head(&mut self, head: QueueHead) {
        let id = head.provider;
        if self.origins.len() > self.forget_origins_at {
            self.forget_idle_origins();
        }
        for lane in &head.lanes {
            self.origins
                .entry(lane.origin.clone())
                .or_default()
                .pause
                .load(lane.pauses.of_origin.clone());
        }
        self.unpark(id);
        self.awaiting_head.remove(&id);
        self.turn += 1;
        let provider =
            self.providers.entry(id).or_insert_with(|| ProviderState::new(&head, self.turn));
        let left: Vec<_> = provider.origins().collect();
        let has_new_pace =
            !head.lanes.is_empty() && head.terms.bandwidth != provider.terms.bandwidth;
        self.refilled -= provider.refilled;
        provider.replace(head);
        self.refilled += provider.refilled;
        self.slots.make_ready(provider.rank());
        if has_new_pace {
            self.slots.outdate(id).into_iter().for_each(|number| self.break_off(number));
        }
        // It may have been woken for an origin that it no longer needs, so wake the next waiter.
        for origin in &left {
            self.wake_first_waiter(origin);
        }
    }

    /// Takes the next order. Call it until it gives none.
    pub fn poll(&mut self, now: Timestamp) -> Option<Order> {
        if now < std::mem::replace(&mut self.polled_at, now) {
            self.follow_clock_back(now);
        }
        while let Some(lasting) = self.slots.pass_time(now) {
            match lasting {
                Lasting::BreakOff(number) => self.break_off(number),
                Lasting::MakeRoom(ticket) => {
                    self.origins.entry(ticket.origin.clone()).or_default().make_room(&ticket);
                    self.wake_first_waiter(&ticket.origin);
                }
            }
        }
        while let Some((_, target)) = self.timers.first().filter(|(time, _)| *time <= now).cloned()
        {
            self.timers.pop_first();
            match target {
                TimerTarget::Provider(id) => self.wake(id),
                TimerTarget::Origin(origin) => self.wake_first_waiter(&origin),
            }
        }
        while self.orders.is_empty() && self.uncommitted < MAX_UNCOMMITTED {
            if let Some(id) = self.slots.next_in_line(self.awaiting_head.len()) {
                self.examine(id, None, now);
            } else if let Some((id, in_the_way)) = self.slots.claimant(now) {
                self.examine(id, Some(in_the_way), now);
            } else {
                break;
            }
        }
        self.orders.pop_front()
    }

    /// Has every provider work out its wait again, since the timers may now be far off.
    fn follow_clock_back(&mut self, now: Timestamp) {
        self.slots.follow_clock_back(now);
        self.providers
            .values_mut()
            .flat_map(|it| it.sites.values_mut())
            .for_each(Site::forget_answer);
        for id in self.providers.keys().copied().collect::<Vec<_>>() {
            self.wake(id);
        }
        self.timers.clear();
    }

    pub fn next_wake(&self) -> Option<Timestamp> {
        let timer = self.timers.first().map(|(time, _)| *time);
        timer.into_iter().chain(self.slots.next_wake(self.polled_at)).min()
    }

    /// Starts the next request of a ready provider, or asks for its head, or parks it, or forgets
    /// it if it has no work. If a request is `in_the_way`, that is broken off in place of a start.
    fn examine(&mut self, id: ProviderId, in_the_way: Option<u64>, now: Timestamp) {
        self.slots.withdraw(id);
        let Some(provider) = self.providers.get_mut(&id) else { return };
        let passed: Vec<_> = provider.origins().collect();
        match provider.next(&self.origins, &self.config, now) {
            Next::Run(_) if let Some(number) = in_the_way => {
                self.break_off(number);
                return self.wake(id);
            }
            Next::Run(pick) => self.run(id, &pick, now),
            Next::NeedsWitnesses(prefix, count) => {
                self.orders.push_back(Order::FindWitnesses(id, prefix, count));
                self.wake(id);
            }
            Next::Failing(prefix, origin) => {
                let conclusion =
                    self.failing(Ticket::new(id, origin, Role::Recheck, now), prefix, now);
                self.orders.push_back(Order::Record(conclusion));
                self.wake(id);
            }
            Next::NeedsHead => {
                self.awaiting_head.insert(id);
                self.load(id);
            }
            Next::Wait { until, origins } => self.park(id, until, origins),
            Next::Done => {
                self.refilled -= provider.refilled;
                self.providers.remove(&id);
                self.slots.rest(id);
            }
        }
        // Whatever it did, the providers that wait for the same origins need a wake-up.
        for name in passed {
            let Some(origin) = self.origins.get(&name).filter(|origin| !origin.waiters.is_empty())
            else {
                continue;
            };
            match origin.pause.until(now) {
                Some(until) => {
                    self.timers.insert((until, TimerTarget::Origin(name)));
                }
                None if origin.has_room(now) => self.wake_first_waiter(&name),
                None => {}
            }
        }
    }

    /// Orders what a job needs: its fetch, the robots.txt before it, or its refusal by that.
    fn run(&mut self, id: ProviderId, pick: &Pick, now: Timestamp) {
        let Some(provider) = self.providers.get_mut(&id) else { return };
        let Some(next) = provider.peek(pick) else { return };
        let obeys = provider.terms.robots == RobotsPolicy::Obey;
        let mut ticket =
            Ticket { obeys, ..Ticket::new(id, next.update.fetch.origin(), pick.role(), now) };
        let origin = self.origins.entry(ticket.origin.clone()).or_default();
        let (robots, is_unread, is_unjudged) = match origin.robots(now) {
            _ if !obeys => (None, false, false),
            KnownRules::None => (None, true, false),
            KnownRules::Saved => (None, false, true),
            KnownRules::InMemory(rules) => {
                let is_costly = rules.is_costly_for(&next.update.fetch);
                (Some(rules), false, is_costly)
            }
        };
        let is_barred = !is_unjudged
            && robots.as_ref().is_some_and(|robots| !robots.allows(&next.update.fetch));
        // To bar a page again, robots.txt has to say so again.
        let is_doubted = (is_barred || is_unjudged)
            && provider
                .doubted_since(next)
                .is_some_and(|time| time <= now && origin.has_robots_from_before(time));
        let job = if is_unread || is_doubted { None } else { provider.take(pick) };
        let runs_low = provider.runs_low(pick);

        let order = match job {
            Some(job) if is_barred => Order::Record(self.barred(ticket, job, now)),
            job => {
                let pace;
                self.turn += 1;
                (ticket.connection, pace) = provider.start(self.turn, now);
                (ticket.is_unjudged, ticket.traits) = (is_unjudged, provider.traits.clone());
                self.slots.start(&mut ticket);
                origin.start(&ticket, provider.terms.connections);
                match job {
                    Some(job) => Order::Fetch(ticket, provider.request(&job, robots, pace), job),
                    None => {
                        origin.await_robots();
                        Order::Robots(ticket)
                    }
                }
            }
        };
        self.orders.push_back(order);
        self.wake(id);
        if runs_low {
            self.load(id);
        }
    }

    fn break_off(&mut self, number: u64) {
        let is_new = self.slots.break_off(number);
        self.orders.extend(is_new.then_some(Order::BreakOff(number)));
    }

    /// Orders a provider's head to be read, unless that has been ordered already.
    fn load(&mut self, id: ProviderId) {
        if let Some(provider) = self.providers.get_mut(&id)
            && !provider.is_loading
        {
            provider.is_loading = true;
            self.orders.push_back(Order::Load(id));
        }
    }

    /// Makes a provider ready.
    fn wake(&mut self, id: ProviderId) {
        self.unpark(id);
        if let Some(provider) = self.providers.get(&id) {
            self.slots.make_ready(provider.rank());
        }
    }

    /// Wakes the first provider that waits for an origin. Examining it wakes the next.
    fn wake_first_waiter(&mut self, origin: &Origin) {
        if let Some(rank) = self.origins.get(origin).and_then(|state| state.waiters.first()) {
            self.wake(rank.provider);
        }
    }

    /// Makes a provider wait until a time, or until one of `origins` has room.
    fn park(&mut self, id: ProviderId, until: Option<Timestamp>, origins: Vec<Origin>) {
        let Some(provider) = self.providers.get_mut(&id) else { return };
        self.timers.extend(until.map(|until| (until, TimerTarget::Provider(id))));
        for name in &origins {
            self.origins.entry(name.clone()).or_default().waiters.insert(provider.rank());
        }
        provider.parked = (until, origins);
    }

    /// Takes a provider out of the ready ones, the timers and the origins' waiters.
    fn unpark(&mut self, id: ProviderId) {
        let Some(provider) = self.providers.get_mut(&id) else { return };
        let (until, origins) = std::mem::take(&mut provider.parked);
        self.slots.withdraw(id);
        if let Some(until) = until {
            self.timers.remove(&(until, TimerTarget::Provider(id)));
        }
        for origin in origins {
            if let Some(origin) = self.origins.get_mut(&origin) {
                origin.waiters.remove(&provider.rank());
            }
        }
    }

    fn forget_idle_origins(&mut self) {
        let used: HashSet<_> = self.providers.values().flat_map(ProviderState::origins).collect();
        self.origins.retain(|name, origin| used.contains(name) || origin.is_busy());
        self.forget_origins_at = 2 * self.origins.len() + IDLE_ORIGINS;
    }
}
