//! Asking peers, and remembering which of them not to ask.

use std::{collections::HashMap, net::SocketAddr, time::Duration};

use futures_util::future::join_all;
use lcc_io::Backoff;
use lcc_model::Sha256;
use parking_lot::Mutex;
use tokio::time::Instant;

use crate::discovery::NodeId;
use crate::wire::{self, Part, Stock};
use crate::{Node, group::HOST};

const CONNECT_TIMEOUT: Duration = Duration::from_secs(2);
const TIMEOUT: Duration = Duration::from_secs(15);
const PAUSE: Backoff = Backoff::new(Duration::from_millis(100), Duration::from_secs(60));
/// After this many failures in a row, a peer that was found by multicast makes room for another.
const MOST_FAILURES: u32 = 5;
const SET_ASIDE: Duration = Duration::from_secs(3600);

#[derive(Default)]
pub struct Contacts(Mutex<HashMap<SocketAddr, Contact>>);

struct Contact {
    http: Option<reqwest::Client>,
    failures: u32,
    rests_until: Instant,
}

/// What one peer said about a list of bodies.
pub struct Report {
    pub address: SocketAddr,
    pub node: NodeId,
    pub stock: Vec<Stock>,
}

impl Node {
    /// Those that may be asked now.
    pub(crate) fn peers(&self) -> Vec<SocketAddr> {
        let mut known: Vec<_> =
            self.discovery.lock().peers().chain(self.named.addresses()).collect();
        known.sort();
        known.dedup();
        let (mut contacts, now) = (self.contacts.0.lock(), Instant::now());
        contacts.retain(|address, contact| known.contains(address) || contact.rests_until > now);
        known.retain(|address| contacts.get(address).is_none_or(|it| it.rests_until <= now));
        known
    }

    /// Asks all peers at once, each by unicast.
    pub(crate) async fn ask_stock(&self, hashes: &[Sha256]) -> Vec<Report> {
        let request: Vec<_> = hashes.iter().flat_map(|sha256| sha256.0).collect();
        let ask = async |address| {
            let read = |reply: &[u8]| wire::read_stock(reply, hashes.len());
            let (node, stock) = self.ask(address, wire::STOCK_ROUTE, request.clone(), read).await?;
            // One list of peers may be given to all of them.
            (node != self.id).then_some(Report { address, node, stock })
        };
        join_all(self.peers().into_iter().map(ask)).await.into_iter().flatten().collect()
    }

    /// The bytes are not checked yet.
    pub(crate) async fn ask_parts(
        &self,
        address: SocketAddr,
        parts: &[Part],
    ) -> Option<Vec<Option<Vec<u8>>>> {
        let read = |reply: &[u8]| wire::read_bodies(reply, parts);
        self.ask(address, wire::PARTS_ROUTE, wire::write_parts(parts), read).await
    }

    pub(crate) fn set_aside(&self, address: SocketAddr) {
        tracing::warn!(peer = %address, "setting aside a peer that sent wrong bytes");
        self.with_contact(address, |contact| contact.rests_until = Instant::now() + SET_ASIDE);
        self.discovery.lock().forget(address);
    }

    async fn ask<T>(
        &self,
        address: SocketAddr,
        route: &str,
        request: Vec<u8>,
        read: impl FnOnce(&[u8]) -> Option<T>,
    ) -> Option<T> {
        let reply = self.exchange(address, route, request).await;
        let answer =
            reply.inspect_err(|error| tracing::debug!(peer = %address, ?error, "no answer"));
        let answer = answer.ok().and_then(|reply| read(&reply));
        let failures = self.with_contact(address, |contact| {
            if answer.is_none() {
                let rest = PAUSE.after(contact.failures + 1);
                contact.rests_until = contact.rests_until.max(Instant::now() + rest);
            }
            contact.failures = if answer.is_some() { 0 } else { contact.failures + 1 };
            contact.failures
        });
        if failures >= MOST_FAILURES {
            self.discovery.lock().forget(address);
        }
        answer
    }

    async fn exchange(
        &self,
        address: SocketAddr,
        route: &str,
        request: Vec<u8>,
    ) -> reqwest::Result<Vec<u8>> {
        let http = self.with_contact(address, |contact| match &contact.http {
            Some(http) => Ok(http.clone()),
            None => self.client_for(address).inspect(|http| contact.http = Some(http.clone())),
        })?;
        let sent =
            http.post(format!("https://{HOST}:{}{route}", address.port())).body(request).send();
        let response = sent.await.inspect_err(|error| {
            // Every round would wait for it again.
            if error.is_timeout() {
                self.with_contact(address, |contact| {
                    contact.rests_until = contact.rests_until.max(Instant::now() + PAUSE.max)
                });
            }
        });
        let (mut response, mut reply) = (response?.error_for_status()?, Vec::new());
        while reply.len() <= wire::MOST_BYTES as usize + wire::MOST_HASHES
            && let Some(piece) = response.chunk().await?
        {
            reply.extend_from_slice(&piece);
        }
        Ok(reply)
    }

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

    fn with_contact<T>(&self, address: SocketAddr, change: impl FnOnce(&mut Contact) -> T) -> T {
        let new = || Contact { http: None, failures: 0, rests_until: Instant::now() };
        change(self.contacts.0.lock().entry(address).or_insert_with(new))
    }
}
