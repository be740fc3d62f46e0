//! Finds peers by multicast. This is a state machine without I/O: messages and the time go in, and
//! messages come out. Times count from any fixed moment.
//!
//! A request says how many answers it wants. Each peer waits a random time before it answers, and
//! stays silent if it has heard that many answers by then.

#[cfg(test)]
mod tests;

use std::{collections::VecDeque, net::SocketAddr, time::Duration};

use ipnet::Ipv4Net;
use rand::{RngExt, SeedableRng, rngs::SmallRng};

/// The longest wait before an answer.
pub const ANSWER_TIME: Duration = Duration::from_millis(250);
/// Shapes the random wait before an answer. The larger it is, the fewer nodes answer early, which
/// gives the others time to hear those answers.
const STEEPNESS: f64 = 256.0;
/// How many answers a request asks for. A node that knows this many peers sends no request.
const WANTED: u8 = 8;
const MAX_PEERS: usize = 16;
const MAX_SUBNETS: usize = 4;
const MAX_PENDING_ANSWERS: usize = 64;
const ASK_EVERY: Duration = Duration::from_secs(60);
const ANNOUNCE_EVERY: Duration = Duration::from_secs(20 * 60);
/// How long a peer stays on the list after it was last heard.
const LIFETIME: Duration = Duration::from_secs(60 * 60);

/// Identifies a node. It is random, and new for each process.
pub type NodeId = u64;

/// What nodes say to each other by multicast.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Message {
    /// The sender is here, and willing to serve.
    Hello,
    /// The sender is looking for peers, and wants this many answers.
    Request { id: u64, wanted: u8 },
    /// The sender is willing to serve, and says so in reply to the request `id`.
    Answer { id: u64 },
    /// The sender is leaving.
    Bye,
}

/// Whether this node is willing to serve its peers at the moment.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Serving {
    Yes,
    No,
}

/// The peers that one node knows, and the messages that it is due to send.
pub struct Discovery {
    me: NodeId,
    random: SmallRng,
    /// The peers on each subnet that the node has been on. The present subnet comes first.
    lists: VecDeque<(Ipv4Net, Vec<Entry>)>,
    pending: Vec<PendingAnswer>,
    next_hello: Duration,
    next_request: Duration,
}

/// One known peer.
struct Entry {
    node: NodeId,
    address: SocketAddr,
    expires: Duration,
}

/// An answer that this node sends at `due`, unless enough others have answered by then.
struct PendingAnswer {
    /// The request that it answers.
    id: u64,
    due: Duration,
    still_wanted: u8,
}

impl Discovery {
    pub fn new(me: NodeId) -> Self {
        let (random, lists, pending) = (SmallRng::seed_from_u64(me), VecDeque::new(), Vec::new());
        Self { me, random, lists, pending, next_hello: Duration::MAX, next_request: Duration::MAX }
    }

    /// Notes that the node is now on `subnet`, which it may know from before.
    pub fn enter(&mut self, subnet: Ipv4Net, now: Duration) {
        let known = self.lists.iter().position(|(other, _)| *other == subnet);
        let list = known.and_then(|at| self.lists.remove(at)).unwrap_or((subnet, Vec::new()));
        self.lists.push_front(list);
        self.lists.truncate(MAX_SUBNETS);
        self.pending.clear();
        (self.next_hello, self.next_request) = (now, now);
    }

    /// Takes in a message from `node`, which serves at `address`. Other subnets are ignored.
    pub fn receive(&mut self, node: NodeId, address: SocketAddr, message: Message, now: Duration) {
        let Some((subnet, list)) = self.lists.front_mut() else { return };
        let is_near = matches!(address, SocketAddr::V4(v4) if subnet.contains(v4.ip()));
        if node == self.me || !is_near {
            return;
        }
        let entry = Entry { node, address, expires: now + LIFETIME };
        match (message, list.iter().position(|known| known.address == address)) {
            // A late goodbye must not remove the node that has its port now.
            (Message::Bye, _) => list.retain(|known| known.node != node),
            // A node that asks may be unwilling to serve.
            (Message::Request { .. }, _) => {}
            (_, Some(at)) => list[at] = entry,
            (_, None) if list.len() < MAX_PEERS => list.push(entry),
            (_, None) => {}
        }
        match message {
            Message::Request { id, wanted: wanted @ 1.. } => self.schedule_answer(id, wanted, now),
            Message::Answer { id } => self.pending.retain_mut(|pending| {
                pending.still_wanted -= u8::from(pending.id == id);
                pending.still_wanted > 0
            }),
            _ => {}
        }
    }

    fn schedule_answer(&mut self, id: u64, still_wanted: u8, now: Duration) {
        if self.pending.len() < MAX_PENDING_ANSWERS
            && self.pending.iter().all(|pending| pending.id != id)
        {
            let share = (STEEPNESS * self.random.random::<f64>()).ln_1p() / STEEPNESS.ln_1p();
            self.pending.push(PendingAnswer {
                id,
                due: now + ANSWER_TIME.mul_f64(share),
                still_wanted,
            });
        }
    }

    /// Advances to `now`, and returns the messages to send. A node that is not serving only asks.
    pub fn poll(&mut self, now: Duration, serving: Serving) -> Vec<Message> {
        let due = self.pending.extract_if(.., |pending| pending.due <= now);
        let mut messages: Vec<_> =
            due.map(|PendingAnswer { id, .. }| Message::Answer { id }).collect();
        if self.next_hello <= now {
            self.next_hello = now + ANNOUNCE_EVERY;
            messages.push(Message::Hello);
        }
        if serving == Serving::No {
            messages.clear();
        }
        self.retain(|entry| entry.expires > now);
        if self.next_request <= now {
            self.next_request = now + ASK_EVERY;
            if self.peers().count() < WANTED.into() {
                messages.push(Message::Request { id: self.random.random(), wanted: WANTED });
            }
        }
        messages
    }

    /// When to poll next.
    pub fn wake_at(&self) -> Duration {
        self.pending
            .iter()
            .map(|pending| pending.due)
            .fold(self.next_hello.min(self.next_request), Ord::min)
    }

    /// The known peers on the present subnet.
    pub fn peers(&self) -> impl Iterator<Item = SocketAddr> {
        self.lists.front().into_iter().flat_map(|(_, list)| list).map(|entry| entry.address)
    }

    /// Drops a peer from every list, which makes room for another.
    pub fn forget(&mut self, address: SocketAddr) {
        self.retain(|entry| entry.address != address);
    }

    fn retain(&mut self, keep: impl Fn(&Entry) -> bool) {
        for (_, list) in &mut self.lists {
            list.retain(&keep);
        }
    }
}
