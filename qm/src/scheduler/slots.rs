//! Who gets the next free slot, such that slow sites cannot take them all.
//!
//! Providers go by [`Rank`], within what their [`Speed`] allows. Slow ones may have half of the
//! slots, and three quarters if nobody else waits. The last eighth is kept for quick ones. A request
//! that turns out to be slow takes its slot beyond those limits, so it may be *broken off*. It is
//! then made again as a slow one, which is never broken off for another's sake.
//!
//! Slow ones may have to wait for minutes, so one request of a few seconds does not put a quick
//! provider among them, and a provider whose work is done does not stay there.

use std::collections::{BTreeMap, BTreeSet, HashMap};
use std::time::Duration;

use jiff::Timestamp;
use lcc_model::ProviderId;

use super::pause::NEIGHBOURS_WAIT;
use super::{Ticket, rank::Rank};

/// The speeds of more providers than this are forgotten.
const MOST_SPEEDS: usize = 1_000_000;
/// A slow request may be pardoned if it is answered within so many times `slow_after`.
const PARDON_WITHIN: u32 = 10;

/// How long a provider's last request took.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Speed {
    Quick,
    /// No page of it has been asked for yet, or its last slow request was pardoned.
    Unknown,
    Slow,
}

const SPEEDS: [Speed; 3] = [Speed::Quick, Speed::Unknown, Speed::Slow];

/// What becomes due as a request lasts.
pub enum Lasting {
    BreakOff(u64),
    /// It has lasted so long that its origin is to make room for other providers.
    MakeRoom(Ticket),
}

/// A request in flight.
struct Request {
    ticket: Ticket,
    /// Its provider's when it began, until it has lasted long enough to be slow.
    speed: Speed,
    /// What was known of its provider when it began.
    known: Option<Speed>,
    /// True if it reads at a pace that no longer holds.
    is_outdated: bool,
    is_broken_off: bool,
}

/// The slots, the requests that have them, and the providers that want them.
pub struct Slots {
    total: usize,
    slow_after: Duration,
    /// The providers that are to be examined, for each speed.
    ready: [BTreeSet<Rank>; 3],
    ready_ranks: HashMap<ProviderId, Rank>,
    /// It outlasts a provider's work.
    speeds: HashMap<ProviderId, Speed>,
    /// By number, which is the order in which they began.
    requests: BTreeMap<u64, Request>,
    last_number: u64,
    /// How many requests have each speed.
    counts: [usize; 3],
    /// The requests that have lasted less than `slow_after`, and less than [`NEIGHBOURS_WAIT`].
    young: BTreeSet<u64>,
    recent: BTreeSet<u64>,
    /// Those that have turned out to be slow, and have not been broken off. Each comes with whether
    /// its provider was new, since those go first.
    turned_slow: BTreeSet<(bool, u64)>,
    /// How many have been broken off, and have yet to end.
    ending: usize,
    /// When a request last ended by itself that was not a quick one.
    turned_over_at: Timestamp,
}

impl Slots {
    pub fn new(total: usize, slow_after: Duration) -> Self {
        Self {
            total,
            slow_after,
            ready: Default::default(),
            ready_ranks: HashMap::new(),
            speeds: HashMap::new(),
            requests: BTreeMap::new(),
            last_number: 0,
            counts: [0; 3],
            young: BTreeSet::new(),
            recent: BTreeSet::new(),
            turned_slow: BTreeSet::new(),
            ending: 0,
            turned_over_at: Timestamp::UNIX_EPOCH,
        }
    }

    pub fn set_total(&mut self, total: usize) {
        self.total = total;
    }

    pub fn make_ready(&mut self, rank: Rank) {
        self.withdraw(rank.provider);
        self.ready[self.speed_of(rank.provider) as usize].insert(rank);
        self.ready_ranks.insert(rank.provider, rank);
    }

    /// Takes a provider out of the ready ones, and returns the rank that it had there.
    pub fn withdraw(&mut self, provider: ProviderId) -> Option<Rank> {
        let rank = self.ready_ranks.remove(&provider)?;
        for ready in &mut self.ready {
            ready.remove(&rank);
        }
        Some(rank)
    }

    /// The ready provider that may have a slot now. `kept` slots are promised to others.
    pub fn next_in_line(&self, kept: usize) -> Option<ProviderId> {
        if self.requests.len() + kept >= self.total {
            return None;
        }
        let admitted = SPEEDS.into_iter().filter(|speed| self.admits(*speed));
        let firsts = admitted.filter_map(|speed| Some((*self.ready(speed).first()?, speed)));
        // With too few slots to keep any for quick providers, those go first in a crowd.
        let gives_way = |speed| speed != Speed::Quick && self.total < 8 && self.is_crowded();
        let (first, speed) = firsts.min_by_key(|(rank, speed)| (gives_way(*speed), *rank))?;
        if speed != Speed::Unknown || !self.is_crowded() {
            return Some(first.provider);
        }
        // Those that came with the crowd are probably a part of it, so the newest goes first.
        let last = Rank { turn: u64::MAX, ..first };
        self.ready(speed).range(..=last).next_back().map(|rank| rank.provider)
    }

    /// A ready provider for whose sake a request is to be broken off, and that request.
    pub fn claimant(&self, now: Timestamp) -> Option<(ProviderId, u64)> {
        self.claim().filter(|_| self.turned_over_at + self.slow_after <= now)
    }

    /// Counts a request as begun, and gives it its number.
    pub fn start(&mut self, ticket: &mut Ticket) {
        self.last_number += 1;
        ticket.number = self.last_number;
        let speed = self.speed_of(ticket.provider);
        self.counts[speed as usize] += 1;
        self.young.insert(ticket.number);
        self.recent.insert(ticket.number);
        let (ticket, is_outdated, is_broken_off) = (ticket.clone(), false, false);
        let known = self.speeds.get(&ticket.provider).copied();
        let request = Request { ticket, speed, known, is_outdated, is_broken_off };
        self.requests.insert(request.ticket.number, request);
    }

    /// Frees a request's slot. `shown` is what its answer says of its provider, unless it took long.
    /// Returns whether its origin still counts it.
    pub fn finish(&mut self, number: u64, shown: Option<Speed>, now: Timestamp) -> bool {
        let Some(request) = self.requests.remove(&number) else { return false };
        self.counts[request.speed as usize] -= 1;
        self.turned_slow.remove(&(request.known.is_none(), number));
        if request.is_broken_off {
            self.ending -= 1;
        } else if request.speed != Speed::Quick {
            self.turned_over_at = now;
        }
        match (self.young.remove(&number), shown) {
            (true, Some(speed)) => self.set_speed(request.ticket.provider, speed),
            (false, Some(Speed::Quick)) if self.is_pardoned(&request, now) => {
                self.set_speed(request.ticket.provider, Speed::Unknown);
            }
            _ => {}
        }
        self.recent.remove(&number)
    }

    /// True if a slow request that has been answered was an exception for its provider, or was much
    /// shorter than those that hold the slots of slow ones.
    fn is_pardoned(&self, Request { ticket, known, .. }: &Request, now: Timestamp) -> bool {
        let has_overtaken_half = || self.requests.range(..ticket.number).nth(self.half() - 1);
        now < ticket.started + self.slow_after * PARDON_WITHIN
            && (*known == Some(Speed::Quick) || (self.total > 0 && has_overtaken_half().is_some()))
    }

    /// Notes that a provider has no more work.
    pub fn rest(&mut self, provider: ProviderId) {
        if self.speed_of(provider) == Speed::Slow {
            self.speeds.remove(&provider);
        }
    }

    /// Notes that a request is being broken off. Returns false if that has been ordered before.
    pub fn break_off(&mut self, number: u64) -> bool {
        let request = self.requests.get_mut(&number).filter(|request| !request.is_broken_off);
        let Some(request) = request else { return false };
        request.is_broken_off = true;
        self.turned_slow.remove(&(request.known.is_none(), number));
        self.ending += 1;
        true
    }

    /// Notes that a provider's bandwidth limit has changed. Returns its requests that have been slow,
    /// to be broken off. The others will be, unless they end soon.
    pub fn outdate(&mut self, provider: ProviderId) -> Vec<u64> {
        let own = self.requests.iter_mut().filter(|(_, it)| it.ticket.provider == provider);
        let mut slow = Vec::new();
        for (number, request) in own {
            request.is_outdated = true;
            slow.extend(Some(*number).filter(|number| !self.young.contains(number)));
        }
        slow
    }

    /// Notes which requests have lasted long. Call it until it gives nothing to do.
    pub fn pass_time(&mut self, now: Timestamp) -> Option<Lasting> {
        while let Some((number, _)) =
            self.first_due(&self.young, self.slow_after).filter(|it| it.1 <= now)
        {
            self.young.remove(&number);
            let request = self.requests.get_mut(&number)?;
            let before = std::mem::replace(&mut request.speed, Speed::Slow);
            let (provider, is_outdated) = (request.ticket.provider, request.is_outdated);
            self.counts[before as usize] -= 1;
            self.counts[Speed::Slow as usize] += 1;
            let entry = (request.known.is_none(), number);
            self.turned_slow.extend((before != Speed::Slow).then_some(entry));
            self.set_speed(provider, Speed::Slow);
            if is_outdated {
                return Some(Lasting::BreakOff(number));
            }
        }
        let (number, _) = self.first_due(&self.recent, NEIGHBOURS_WAIT).filter(|it| it.1 <= now)?;
        self.recent.remove(&number);
        Some(Lasting::MakeRoom(self.requests[&number].ticket.clone()))
    }

    /// When time alone will next change anything.
    pub fn next_wake(&self, now: Timestamp) -> Option<Timestamp> {
        let due = [(&self.young, self.slow_after), (&self.recent, NEIGHBOURS_WAIT)];
        let due =
            due.into_iter().filter_map(|(numbers, age)| Some(self.first_due(numbers, age)?.1));
        let claim = self.claim().map(|_| self.turned_over_at + self.slow_after);
        due.chain(claim.filter(|time| *time > now)).min()
    }

    /// Takes the times that lie in the future back to `now`.
    pub fn follow_clock_back(&mut self, now: Timestamp) {
        self.turned_over_at = self.turned_over_at.min(now);
        for Request { ticket, .. } in self.requests.values_mut() {
            ticket.started = ticket.started.min(now);
        }
    }

    /// The first of these requests, and when it will have lasted for `age`.
    fn first_due(&self, numbers: &BTreeSet<u64>, age: Duration) -> Option<(u64, Timestamp)> {
        numbers.first().map(|number| (*number, self.requests[number].ticket.started + age))
    }

    /// Like [`Self::claimant`], even if slots are coming free by themselves.
    fn claim(&self) -> Option<(ProviderId, u64)> {
        let waiting = [Speed::Quick, Speed::Unknown].map(|speed| self.ready(speed));
        let is_called_for = self.total > 0
            && self.count(Speed::Slow).saturating_sub(self.ending) > self.half()
            && self.ending < waiting.iter().map(|ready| ready.len()).sum();
        let (_, youngest) = *self.turned_slow.last().filter(|_| is_called_for)?;
        Some((waiting.into_iter().find_map(BTreeSet::first)?.provider, youngest))
    }

    fn admits(&self, speed: Speed) -> bool {
        let (total, slow) = (self.total, self.count(Speed::Slow));
        let leaves_enough = slow + self.count(Speed::Unknown) < total - total / 8;
        let is_alone = self.ready(Speed::Quick).is_empty() && self.ready(Speed::Unknown).is_empty();
        match speed {
            Speed::Quick => true,
            Speed::Unknown => leaves_enough,
            Speed::Slow => {
                leaves_enough && slow < if is_alone { total - total / 4 } else { self.half() }
            }
        }
    }

    fn half(&self) -> usize {
        self.total.div_ceil(2)
    }

    fn is_crowded(&self) -> bool {
        self.count(Speed::Slow) >= self.half()
    }

    fn count(&self, speed: Speed) -> usize {
        self.counts[speed as usize]
    }

    fn ready(&self, speed: Speed) -> &BTreeSet<Rank> {
        &self.ready[speed as usize]
    }

    fn speed_of(&self, provider: ProviderId) -> Speed {
        self.speeds.get(&provider).copied().unwrap_or(Speed::Unknown)
    }

    fn set_speed(&mut self, provider: ProviderId, speed: Speed) {
        if self.speeds.len() > MOST_SPEEDS {
            self.speeds.clear();
        }
        if self.speeds.insert(provider, speed) != Some(speed)
            && let Some(rank) = self.withdraw(provider)
        {
            self.make_ready(rank);
        }
    }
}
