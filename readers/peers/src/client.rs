//! Sends requests to peers, and pauses or bans the peers that fail.

use std::{net::SocketAddr, time::Duration};

use futures_util::future::join_all;
use lcc_io::Backoff;
use lcc_model::Sha256;

use tokio::time::Instant;

use crate::discovery::NodeId;
use crate::wire::{self, Availability, Part};
use crate::{group::HOST, node::Node};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);
const TIMEOUT: Duration = Duration::from_secs(15);
/// How long a peer is not asked after it has failed.
const PAUSE: Backoff = Backoff::new(Duration::from_millis(100), Duration::from_secs(60));
/// After this many failures in a row, a peer that was found by multicast makes room for another.
const MAX_FAILURES: u32 = 5;
/// How long a peer is not asked after it has sent wrong bytes.
const BAN_TIME: Duration = Duration::from_secs(3600);

/// What one peer said about a list of bodies.
pub struct PeerReport {
    pub address: SocketAddr,
    pub node: NodeId,
    /// One entry for each body, in the order of the request.
    pub availability: Vec<Availability>,
}

impl Node {
    /// Every peer that multicast has found or the user has named.
    fn known_peers(&self) -> Vec<SocketAddr> {
        let mut known: Vec<_> =
            self.discovery.lock().peers().chain(self.named.addresses()).collect();
        known.sort();
        known.dedup();
        known
    }

    /// The known peers that may be asked now.
    pub(crate) fn peers(&self) -> Vec<SocketAddr> {
        let mut peers = self.known_peers();
        self.contacts.remove_paused(&mut peers);
        peers
    }

    /// Asks all peers at once which of these bodies they have. Peers that fail are left out.
    pub(crate) async fn ask_availability(&self, hashes: &[Sha256]) -> Vec<PeerReport> {
        self.contacts.prune(&self.known_peers());
        let request: Vec<_> = hashes.iter().flat_map(|sha256| sha256.0).collect();
        let ask = async |address| {
            let read = |reply: &[u8]| wire::read_availability(reply, hashes.len());
            let (node, availability) =
                self.ask(address, wire::AVAILABILITY_ROUTE, request.clone(), read).await?;
            // This node may be among the named peers, since one list may be given to all of them.
            (node != self.id).then_some(PeerReport { address, node, availability })
        };
        join_all(self.peers().into_iter().map(ask)).await.into_iter().flatten().collect()
    }

    /// Asks one peer for `parts`, and returns for each the bytes, if the peer gave them. The bytes
    /// are not checked yet. Returns `None` if the request failed.
    pub(crate) async fn ask_parts(
        &self,
        address: SocketAddr,
        parts: &[Part],
    ) -> Option<Vec<Option<Vec<u8>>>> {
        let read = |reply: &[u8]| wire::read_bodies(reply, parts);
        self.ask(address, wire::PARTS_ROUTE, wire::write_parts(parts), read).await
    }

    /// Stops asking a peer that has sent wrong bytes.
    pub(crate) fn ban(&self, address: SocketAddr) {
        tracing::warn!(peer = %address, "setting aside a peer that sent wrong bytes");
        self.contacts.update(address, |contact| contact.paused_until = Instant::now() + BAN_TIME);
        self.discovery.lock().forget(address);
    }

    /// Sends one request, parses the reply with `read`, and counts a failure against the peer.
    async fn ask<T>(
        &self,
        address: SocketAddr,
        route: &str,
        request: Vec<u8>,
        read: impl FnOnce(&[u8]) -> Option<T>,
    ) -> Option<T> {
        let answer = match self.exchange(address, route, request).await {
            Ok(reply) => read(&reply),
            Err(error) => {
                tracing::debug!(peer = %address, ?error, "no answer");
                None
            }
        };
        let failures = self.contacts.update(address, |contact| {
            if answer.is_none() {
                let pause = PAUSE.after(contact.failures + 1);
                contact.paused_until = contact.paused_until.max(Instant::now() + pause);
            }
            contact.failures = if answer.is_some() { 0 } else { contact.failures + 1 };
            contact.failures
        });
        if failures >= MAX_FAILURES {
            self.discovery.lock().forget(address);
        }
        answer
    }

    /// Posts `request` to a peer, and reads a reply of bounded length.
    async fn exchange(
        &self,
        address: SocketAddr,
        route: &str,
        request: Vec<u8>,
    ) -> reqwest::Result<Vec<u8>> {
        let http = self.contacts.update(address, |contact| -> reqwest::Result<_> {
            match &contact.http {
                Some(http) => Ok(http.clone()),
                None => {
                    let http = self.client_for(address)?;
                    contact.http = Some(http.clone());
                    Ok(http)
                }
            }
        })?;
        let sent =
            http.post(format!("https://{HOST}:{}{route}", address.port())).body(request).send();
        let response = sent.await;
        // A peer that times out gets the longest pause at once, or every round would wait for it.
        if response.as_ref().is_err_and(reqwest::Error::is_timeout) {
            self.contacts.update(address, |contact| {
                contact.paused_until = contact.paused_until.max(Instant::now() + PAUSE.max)
            });
        }
        let (mut response, mut reply) = (response?.error_for_status()?, Vec::new());
        while reply.len() <= wire::MAX_BYTES as usize + wire::MAX_HASHES
            && let Some(piece) = response.chunk().await?
        {
            reply.extend_from_slice(&piece);
        }
        Ok(reply)
    }

    /// An HTTP client that reaches only this peer, and trusts only the group's certificate.
    #[expect(
        clippy::disallowed_methods,
        reason = "the user named it, or a member is on this subnet"
    )]
    fn client_for(&self, address: SocketAddr) -> reqwest::Result<reqwest::Client> {
        reqwest::Client::builder()
            .tls_backend_preconfigured(self.group.client.clone())
            .resolve(HOST, address)
            .redirect(reqwest::redirect::Policy::none())
            .connect_timeout(CONNECT_TIMEOUT)
            .timeout(TIMEOUT)
            .no_proxy()
            .build()
    }
}
