//! Joining a trust group: starting this node's server and its search for peers.

use std::net::{Ipv4Addr, SocketAddr};
use std::sync::atomic::Ordering::Relaxed;
use std::{path::Path, sync::Arc, time::Duration};

use lcc_capi::{Client, internal::Want};
use lcc_io::try_unblock;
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

/// How many requests for parts a node answers at once. It declines any more.
const MAX_UPLOADS: usize = 32;
const CHECK_MACHINE_EVERY: Duration = Duration::from_secs(5);
/// A node that is done keeps serving until no peer has asked it for this long.
const LINGER_IDLE: Duration = Duration::from_secs(3);
/// The longest that a node that is done keeps serving.
const MAX_LINGER: Duration = Duration::from_secs(120);

/// What the user chooses about sharing downloads.
#[derive(Debug, Clone)]
pub struct PeerOptions {
    /// The trust group's secret. Whoever knows it is a member.
    pub secret: Secret,
    /// Where to serve peers. The default is a free port, on the network that leads to the cache.
    pub listen: Option<SocketAddr>,
    /// The `HOST:PORT` of each peer that is asked besides those that multicast finds.
    pub named: Vec<String>,
    /// Whether to look for peers by multicast.
    pub multicast: bool,
    /// The load average for each core at which the node declines to serve.
    pub max_load: f64,
}

/// A running node. Dropping it stops the node's server and its other tasks.
pub struct Peers {
    node: Arc<Node>,
    /// Where the node serves its peers.
    pub address: SocketAddr,
    _tasks: JoinSet<()>,
}

impl Peers {
    /// Starts a node if there are `options`. `lookup` finds the files that the node may serve.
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

    /// Like [`Client::download`], but shared with the peers. `arrived` is called with the size and
    /// the sender of each body.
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
    try_unblock(move || machine::can_serve(Path::new("/"), max_load)).await.unwrap_or(false)
}

/// Binds `address`, or else a free port on all addresses, since the machine may move to another
/// network. A node whose own network is loopback binds only loopback.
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
