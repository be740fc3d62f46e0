//! One download among peers. Each body should leave the cache once, whoever wants it.
//!
//! It goes in rounds. A node claims a share of the bodies that nobody has, and asks its peers about
//! all that it lacks. [`verdict`] then says what to do about each. Since a claim is shown before
//! the others are asked, of two nodes that claim one body at least one sees the other.

use std::collections::{HashMap, HashSet};
use std::{net::SocketAddr, time::Duration};

use lcc_capi::{Client, Error, internal::Want};
use lcc_model::Sha256;
use parking_lot::Mutex;
use tokio::time::{Instant, sleep};

use crate::discovery::NodeId;
use crate::transfer::{self, Evidence, Taken};
use crate::wire::{MOST_HASHES, Stock};
use crate::{client::Report, node::Node};

const POLL: Duration = Duration::from_millis(30);
/// How long to wait for bodies that peers are fetching: this, and their time on a slow line.
const PATIENCE: Duration = Duration::from_secs(20);
const SLOW_BYTES_PER_SECOND: u64 = 256 << 10;

#[derive(Debug, PartialEq, Eq)]
enum Verdict {
    Take(Vec<SocketAddr>),
    /// A peer is getting it.
    Wait,
    /// A peer claims it too, and has yet to give way or to begin.
    Insist,
    /// Nobody has it or is getting it.
    Free,
}

/// `said` is each peer's word on the body.
fn verdict(me: NodeId, is_claimed: bool, said: &[(SocketAddr, NodeId, Stock)]) -> Verdict {
    let with = |wanted| said.iter().filter(move |(.., stock)| *stock == wanted);
    let holders: Vec<_> = with(Stock::Held).map(|(address, ..)| *address).collect();
    match with(Stock::Claimed).map(|(_, node, _)| *node).min() {
        _ if !holders.is_empty() => Verdict::Take(holders),
        _ if with(Stock::Fetching).next().is_some() => Verdict::Wait,
        Some(rival) if is_claimed && me < rival => Verdict::Insist,
        Some(_) => Verdict::Wait,
        None => Verdict::Free,
    }
}

struct Missing {
    want: Want,
    is_claimed: bool,
    /// As of the last round.
    is_free: bool,
    /// The peers that have failed to give it.
    failed: Vec<SocketAddr>,
}

pub struct Sharing<'a, F> {
    node: &'a Node,
    cache: &'a Client,
    missing: HashMap<Sha256, Missing>,
    gone: Vec<Sha256>,
    /// Told each size, and whether it came from a peer.
    arrived: Mutex<F>,
}

impl<'a, F: FnMut(u64, bool) + Send> Sharing<'a, F> {
    pub fn new(node: &'a Node, cache: &'a Client, wants: Vec<Want>, arrived: F) -> Self {
        node.store.begin(wants.iter().map(|want| (want.sha256, want.to.clone())));
        let new = |want: Want| {
            (want.sha256, Missing { want, is_claimed: false, is_free: true, failed: Vec::new() })
        };
        Self {
            node,
            cache,
            missing: wants.into_iter().map(new).collect(),
            gone: Vec::new(),
            arrived: arrived.into(),
        }
    }

    /// Returns the hashes that the cache no longer has.
    pub async fn run(mut self) -> Result<Vec<Sha256>, Error> {
        let mut progressed = Instant::now();
        while !self.missing.is_empty() {
            let (before, bytes) =
                (self.missing.len(), self.missing.values().map(|it| it.want.size));
            if progressed.elapsed()
                > PATIENCE + Duration::from_secs(bytes.sum::<u64>() / SLOW_BYTES_PER_SECOND)
            {
                let rest = self.missing.values().map(|it| it.want.clone()).collect();
                self.carry_out(rest, Vec::new()).await?;
                break;
            }
            self.round().await?;
            if self.missing.len() < before {
                progressed = Instant::now();
            } else {
                sleep(POLL.max(progressed.elapsed().min(PATIENCE) / 20)).await;
            }
        }
        Ok(std::mem::take(&mut self.gone))
    }

    async fn round(&mut self) -> Result<(), Error> {
        let hashes: Vec<_> = self.missing.keys().copied().take(MOST_HASHES).collect();
        self.claim_share(&hashes);
        let reports = self.node.ask_stock(&hashes).await;
        let (mut fetches, mut takes) = (Vec::new(), Vec::new());
        for (at, sha256) in hashes.iter().enumerate() {
            let Some(body) = self.missing.get_mut(sha256) else { continue };
            let heeded = reports.iter().filter(|report| !body.failed.contains(&report.address));
            let said: Vec<_> = heeded
                .map(|Report { address, node, stock }| (*address, *node, stock[at]))
                .collect();
            let verdict = verdict(self.node.id, body.is_claimed, &said);
            body.is_free = verdict == Verdict::Free;
            match verdict {
                Verdict::Free if body.is_claimed || reports.is_empty() => {
                    fetches.push(body.want.clone())
                }
                Verdict::Free | Verdict::Insist => {}
                Verdict::Wait | Verdict::Take(_) => {
                    body.is_claimed = false;
                    self.node.store.set(sha256, Stock::None);
                    takes.extend(if let Verdict::Take(from) = verdict {
                        Some((body.want.clone(), from))
                    } else {
                        None
                    });
                }
            }
        }
        self.carry_out(fetches, takes).await
    }

    /// Hash maps differ in their order from node to node, so claims seldom meet.
    fn claim_share(&mut self, hashes: &[Sha256]) {
        let share = hashes.len().div_ceil(self.node.peers().len() + 1);
        let claimed = self.missing.values().filter(|body| body.is_claimed).count();
        let free =
            self.missing.values_mut().take(hashes.len()).filter(|it| it.is_free && !it.is_claimed);
        for body in free.take(share.saturating_sub(claimed)) {
            body.is_claimed = true;
            self.node.store.set(&body.want.sha256, Stock::Claimed);
        }
    }

    async fn carry_out(
        &mut self,
        mut fetches: Vec<Want>,
        takes: Vec<(Want, Vec<SocketAddr>)>,
    ) -> Result<(), Error> {
        let (fetched, taken) =
            tokio::join!(self.fetch(&fetches), transfer::take_all(self.node, takes));
        self.gone.extend(fetched?);
        let mut spoiled: Vec<(Want, Evidence)> = Vec::new();
        for (want, taken) in taken? {
            match taken {
                Taken::Whole => {
                    self.hold(&want, true);
                    fetches.push(want);
                }
                Taken::Failed(peers) => {
                    self.missing.entry(want.sha256).and_modify(|body| body.failed.extend(peers));
                }
                Taken::Spoiled(evidence) => spoiled.push((want, evidence)),
            }
        }
        // Only the right bytes can show which of several peers sent wrong ones.
        for (want, evidence) in spoiled {
            let gone = self.fetch(std::slice::from_ref(&want)).await?;
            if gone.is_empty() {
                transfer::blame(self.node, &want, evidence).await?;
            }
            self.gone.extend(gone);
            fetches.push(want);
        }
        let done: HashSet<_> = fetches.iter().map(|want| want.sha256).collect();
        self.missing.retain(|sha256, _| !done.contains(sha256));
        Ok(())
    }

    async fn fetch(&self, wants: &[Want]) -> Result<Vec<Sha256>, Error> {
        wants.iter().for_each(|want| self.node.store.set(&want.sha256, Stock::Fetching));
        let gone = self.cache.download(wants.to_vec(), |want| self.hold(want, false)).await?;
        gone.iter().for_each(|sha256| self.node.store.set(sha256, Stock::None));
        Ok(gone)
    }

    fn hold(&self, want: &Want, is_from_peer: bool) {
        self.node.store.set(&want.sha256, Stock::Held);
        self.arrived.lock()(want.size, is_from_peer);
    }
}

impl<F> Drop for Sharing<'_, F> {
    fn drop(&mut self) {
        self.node.store.end();
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn of_two_nodes_that_claim_a_body_the_lower_fetches_it_once_the_other_gives_way() {
        let peer = ([127, 0, 0, 1], 1).into();
        for (me, is_claimed, stock, expected) in [
            (1, true, Stock::Claimed, Verdict::Insist),
            (3, true, Stock::Claimed, Verdict::Wait),
            (1, false, Stock::Claimed, Verdict::Wait),
            (1, true, Stock::Fetching, Verdict::Wait),
            (1, true, Stock::None, Verdict::Free),
            (1, true, Stock::Held, Verdict::Take(vec![peer])),
        ] {
            assert_eq!(verdict(me, is_claimed, &[(peer, 2, stock)]), expected);
        }
    }
}
