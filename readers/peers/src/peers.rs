//! Joining a trust group: starting this node's server and its search for peers.

use std::net::{Ipv4Addr, SocketAddr};
use std::sync::atomic::Ordering::Relaxed;
use std::{path::Path, sync::Arc, time::Duration};

use lcc_capi::{Client, internal::Want};
use lcc_io::unblock;
use lcc_model::{Secret, Sha256};
use lcc_net::{Listener, Tls};
use parking_lot::Mutex;
use tokio::time::{Instant, sleep, sleep_until};
use tokio::{sync::Semaphore, task::JoinSet};
use tokio_util::sync::CancellationToken;

use crate::discovery::Discovery;
use crate::multicast::{self, OwnNetwork};
use crate::node::Node;
use crate::{
    Error, Lookup, ServedBy, contacts, group, local_bodies, machine, named, server, sharing,
};

/// With this many parts being read, a node is busy.
const MAX_UPLOADS: usize = 32;
const CHECK_MACHINE_EVERY: Duration = Duration::from_secs(5);
/// A node that is done stays until its peers have been quiet this long, and at most for the other.
const LINGER_IDLE: Duration = Duration::from_secs(3);
const MAX_LINGER: Duration = Duration::from_secs(120);

#[derive(Debug, Clone)]
pub struct PeerOptions {
    /// Whoever knows it is a member.
    pub secret: Secret,
    /// By default a free port, on the network through which the cache is reached.
    pub listen: Option<SocketAddr>,
    /// `HOST:PORT` of those that are asked besides the ones that multicast finds.
    pub named: Vec<String>,
    pub multicast: bool,
    /// The load average for each core, from which the node declines to serve.
    pub max_load: f64,
}

/// Dropping it ends the serving.
pub struct Peers {
    node: Arc<Node>,
    pub address: SocketAddr,
    _tasks: JoinSet<()>,
}

impl Peers {
    pub async fn join_if(
        options: Option<&PeerOptions>,
        cache: &Client,
        lookup: Lookup,
    ) -> Result<Option<Arc<Self>>, Error> {
        let Some(options) = options else { return Ok(None) };
        Ok(Some(Self::join(options, cache, lookup).await?.into()))
    }

    async fn join(options: &PeerOptions, cache: &Client, lookup: Lookup) -> Result<Self, Error> {
        let (id, max_load) = (rand::random(), options.max_load);
        let node = Arc::new(Node {
            id,
            group: group::Group::of(&options.secret)?,
            bodies: local_bodies::LocalBodies::new(lookup),
            named: named::NamedPeers::look_up(&options.named).await,
            discovery: Discovery::new(id).into(),
            first_search_done: CancellationToken::new(),
            contacts: contacts::Contacts::default(),
            willing: can_serve(max_load).await.into(),
            uploads: Arc::new(Semaphore::new(MAX_UPLOADS)),
            last_asked: Mutex::default(),
        });
        let own_network = match options.listen.filter(|listen| !listen.ip().is_unspecified()) {
            Some(listen) => OwnNetwork::Address(listen.ip()),
            None => OwnNetwork::Towards(cache.host().unwrap_or_default()),
        };
        let (listener, address) = listen(options.listen, &own_network).await?;
        let listener = listener.with_tls(Some(Tls::fixed(node.group.server.clone())));

        let (mut tasks, routes, watched) =
            (JoinSet::new(), server::routes(node.clone()), node.clone());
        tasks.spawn(lcc_net::http::serve(listener, routes, Vec::new(), CancellationToken::new()));
        tasks.spawn(async move {
            loop {
                sleep(CHECK_MACHINE_EVERY).await;
                watched.willing.store(can_serve(max_load).await, Relaxed);
            }
        });
        let renaming = node.clone();
        tasks.spawn(async move { renaming.named.keep_fresh().await });
        if options.multicast {
            tasks.spawn(multicast::run(node.clone(), own_network, address.port()));
        } else {
            node.first_search_done.cancel();
        }
        Ok(Self { node, address, _tasks: tasks })
    }

    /// Like [`Client::download`]. `arrived` is told each size, and whether a peer sent the body.
    pub async fn download(
        &self,
        cache: &Client,
        wants: Vec<Want>,
        arrived: impl FnMut(u64, ServedBy) + Send,
    ) -> Result<Vec<Sha256>, lcc_capi::Error> {
        self.node.first_search_done.cancelled().await;
        sharing::Sharing::new(&self.node, cache, wants, arrived).run().await
    }

    /// Waits while peers still ask for what this node has fetched for them.
    pub async fn linger(&self) {
        let (last_asked, end) = (|| *self.node.last_asked.lock(), Instant::now() + MAX_LINGER);
        while let Some(until) = last_asked().map(|asked| end.min(asked + LINGER_IDLE))
            && Instant::now() < until
        {
            sleep_until(until).await;
        }
    }
}

async fn can_serve(max_load: f64) -> bool {
    unblock(move || machine::can_serve(Path::new("/"), max_load)).await
}

/// A machine may move to another network, so only loopback is bound by its own address.
async fn listen(
    address: Option<SocketAddr>,
    own_network: &OwnNetwork,
) -> Result<(Listener, SocketAddr), Error> {
    let local = own_network.address().await.ok().filter(|ip| ip.is_loopback());
    let address = address.unwrap_or((local.unwrap_or(Ipv4Addr::UNSPECIFIED.into()), 0).into());
    let bound = Listener::bind(address).and_then(|listener| Ok((listener.address()?, listener)));
    let (address, listener) =
        bound.map_err(|error| Error(format!("cannot listen on {address}: {error}")))?;
    Ok((listener, address))
}

#[cfg(test)]
mod tests;
