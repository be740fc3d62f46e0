//! Divides one download among peers, so that each body leaves the cache once, whoever wants it.
//!
//! The download goes in rounds. In each, a node claims a share of the bodies that nobody has, and
//! asks its peers about all that it lacks. [`next_step`] then says what to do about each body. A
//! claim is visible before the others are asked, so of two nodes that claim one body, at least one
//! sees the other.

use std::collections::{HashMap, HashSet};
use std::{net::SocketAddr, time::Duration};

use lcc_capi::{Client, Error, internal::Want};
use lcc_model::Sha256;
use parking_lot::Mutex;
use tokio::time::{Instant, sleep};

use crate::discovery::NodeId;
use crate::transfer::{self, ReceivedParts, Transferred};
use crate::wire::{Availability, MAX_HASHES};
use crate::{ServedBy, client::PeerReport, node::Node};

/// The shortest pause after a round in which nothing arrived.
const POLL: Duration = Duration::from_millis(30);
/// A node stops waiting for its peers, and fetches the rest itself, when nothing has arrived for
/// this long plus the time that the missing bodies would take on a slow line.
const STALL_TIMEOUT: Duration = Duration::from_secs(20);
const SLOW_BYTES_PER_SECOND: u64 = 256 << 10;

/// What to do about one missing body.
#[derive(Debug, PartialEq, Eq)]
enum NextStep {
    /// Take it from these peers, which hold it.
    Take(Vec<SocketAddr>),
    /// Wait, because a peer is fetching it or has the better claim.
    Wait,
    /// Keep the claim but do not fetch yet. A peer claims the body too, and has yet to give way.
    KeepClaim,
    /// No peer holds, fetches or claims it.
    Unclaimed,
}

/// Decides from the peers' `answers` about one body. `is_claimed` says whether this node claims it.
/// Of two claims, that of the lower node id wins.
fn next_step(
    me: NodeId,
    is_claimed: bool,
    answers: &[(SocketAddr, NodeId, Availability)],
) -> NextStep {
    let with = |wanted| answers.iter().filter(move |(.., availability)| *availability == wanted);
    let holders: Vec<_> = with(Availability::Held).map(|(address, ..)| *address).collect();
    match with(Availability::Claimed).map(|(_, node, _)| *node).min() {
        _ if !holders.is_empty() => NextStep::Take(holders),
        _ if with(Availability::Fetching).next().is_some() => NextStep::Wait,
        Some(rival) if is_claimed && me < rival => NextStep::KeepClaim,
        Some(_) => NextStep::Wait,
        None => NextStep::Unclaimed,
    }
}

/// A body that this node still lacks.
struct Missing {
    want: Want,
    /// True if this node tells its peers that it will fetch the body.
    is_claimed: bool,
    /// True if no peer held, fetched or claimed the body in the last round.
    is_unclaimed: bool,
    /// The peers that have failed to give it.
    failed: Vec<SocketAddr>,
}

/// One download. Dropping it withdraws this node's claims.
pub struct Sharing<'a, F> {
    node: &'a Node,
    cache: &'a Client,
    missing: HashMap<Sha256, Missing>,
    /// The bodies that the cache no longer has.
    gone: Vec<Sha256>,
    /// Called with the size and the sender of each body that has arrived.
    arrived: Mutex<F>,
}

impl<'a, F: FnMut(u64, ServedBy) + Send> Sharing<'a, F> {
    pub fn new(node: &'a Node, cache: &'a Client, wants: Vec<Want>, arrived: F) -> Self {
        node.bodies.begin(wants.iter().map(|want| (want.sha256, want.to.clone())));
        let new = |want: Want| {
            (
                want.sha256,
                Missing { want, is_claimed: false, is_unclaimed: true, failed: Vec::new() },
            )
        };
        Self {
            node,
            cache,
            missing: wants.into_iter().map(new).collect(),
            gone: Vec::new(),
            arrived: arrived.into(),
        }
    }

    /// Runs rounds until no body is missing. Returns the hashes that the cache no longer has.
    pub async fn run(mut self) -> Result<Vec<Sha256>, Error> {
        let mut progressed = Instant::now();
        while !self.missing.is_empty() {
            let (before, bytes) =
                (self.missing.len(), self.missing.values().map(|it| it.want.size));
            if progressed.elapsed()
                > STALL_TIMEOUT + Duration::from_secs(bytes.sum::<u64>() / SLOW_BYTES_PER_SECOND)
            {
                let rest = self.missing.values().map(|it| it.want.clone()).collect();
                self.fetch_and_take(rest, Vec::new()).await?;
                break;
            }
            self.round().await?;
            if self.missing.len() < before {
                progressed = Instant::now();
            } else {
                sleep(POLL.max(progressed.elapsed().min(STALL_TIMEOUT) / 20)).await;
            }
        }
        Ok(std::mem::take(&mut self.gone))
    }

    async fn round(&mut self) -> Result<(), Error> {
        let hashes: Vec<_> = self.missing.keys().copied().take(MAX_HASHES).collect();
        self.claim_share(&hashes);
        let reports = self.node.ask_availability(&hashes).await;
        let (mut fetches, mut takes) = (Vec::new(), Vec::new());
        for (at, sha256) in hashes.iter().enumerate() {
            let Some(body) = self.missing.get_mut(sha256) else { continue };
            let trusted = reports.iter().filter(|report| !body.failed.contains(&report.address));
            let answers: Vec<_> = trusted
                .map(|PeerReport { address, node, availability }| {
                    (*address, *node, availability[at])
                })
                .collect();
            let next_step = next_step(self.node.id, body.is_claimed, &answers);
            body.is_unclaimed = next_step == NextStep::Unclaimed;
            match next_step {
                NextStep::Unclaimed if body.is_claimed || reports.is_empty() => {
                    fetches.push(body.want.clone())
                }
                NextStep::Unclaimed | NextStep::KeepClaim => {}
                NextStep::Wait | NextStep::Take(_) => {
                    body.is_claimed = false;
                    self.node.bodies.set(sha256, Availability::Absent);
                    if let NextStep::Take(from) = next_step {
                        takes.push((body.want.clone(), from));
                    }
                }
            }
        }
        self.fetch_and_take(fetches, takes).await
    }

    /// Claims this node's equal share of the unclaimed bodies. The order of a hash map differs from
    /// node to node, so their claims seldom meet.
    fn claim_share(&mut self, hashes: &[Sha256]) {
        let share = hashes.len().div_ceil(self.node.peers().len() + 1);
        let claimed = self.missing.values().filter(|body| body.is_claimed).count();
        let free = self
            .missing
            .values_mut()
            .take(hashes.len())
            .filter(|it| it.is_unclaimed && !it.is_claimed);
        for body in free.take(share.saturating_sub(claimed)) {
            body.is_claimed = true;
            self.node.bodies.set(&body.want.sha256, Availability::Claimed);
        }
    }

    /// Fetches some bodies from the cache while it takes others from the peers that hold them.
    async fn fetch_and_take(
        &mut self,
        mut fetches: Vec<Want>,
        takes: Vec<(Want, Vec<SocketAddr>)>,
    ) -> Result<(), Error> {
        let (fetched, taken) =
            tokio::join!(self.fetch(&fetches), transfer::take_all(self.node, takes));
        self.gone.extend(fetched?);
        let mut corrupt: Vec<(Want, ReceivedParts)> = Vec::new();
        for (want, taken) in taken? {
            match taken {
                Transferred::Complete => {
                    self.record_arrival(&want, ServedBy::Peer);
                    fetches.push(want);
                }
                Transferred::Failed(peers) => {
                    if let Some(body) = self.missing.get_mut(&want.sha256) {
                        body.failed.extend(peers);
                    }
                }
                Transferred::Corrupt(received) => corrupt.push((want, received)),
            }
        }
        // Only the right bytes can show which of several peers sent wrong ones.
        for (want, received) in corrupt {
            let gone = self.fetch(std::slice::from_ref(&want)).await?;
            if gone.is_empty() {
                transfer::ban_corrupt_senders(self.node, &want, received).await?;
            }
            self.gone.extend(gone);
            fetches.push(want);
        }
        let done: HashSet<_> = fetches.iter().map(|want| want.sha256).collect();
        self.missing.retain(|sha256, _| !done.contains(sha256));
        Ok(())
    }

    /// Fetches bodies from the cache. Returns the hashes that the cache no longer has.
    async fn fetch(&self, wants: &[Want]) -> Result<Vec<Sha256>, Error> {
        for want in wants {
            self.node.bodies.set(&want.sha256, Availability::Fetching);
        }
        let gone = self
            .cache
            .download(wants.to_vec(), |want| self.record_arrival(want, ServedBy::Cache))
            .await?;
        for sha256 in &gone {
            self.node.bodies.set(sha256, Availability::Absent);
        }
        Ok(gone)
    }

    fn record_arrival(&self, want: &Want, served_by: ServedBy) {
        self.node.bodies.set(&want.sha256, Availability::Held);
        self.arrived.lock()(want.size, served_by);
    }
}

impl<F> Drop for Sharing<'_, F> {
    fn drop(&mut self) {
        self.node.bodies.end();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn of_two_nodes_that_claim_a_body_the_lower_fetches_it_once_the_other_gives_way() {
        let peer = ([127, 0, 0, 1], 1).into();
        for (me, is_claimed, availability, expected) in [
            (1, true, Availability::Claimed, NextStep::KeepClaim),
            (3, true, Availability::Claimed, NextStep::Wait),
            (1, false, Availability::Claimed, NextStep::Wait),
            (1, true, Availability::Fetching, NextStep::Wait),
            (1, true, Availability::Absent, NextStep::Unclaimed),
            (1, true, Availability::Held, NextStep::Take(vec![peer])),
        ] {
            assert_eq!(next_step(me, is_claimed, &[(peer, 2, availability)]), expected);
        }
    }
}
