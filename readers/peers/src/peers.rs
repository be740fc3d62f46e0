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
use crate::multicast::{self, Home};
use crate::node::Node;
use crate::{Error, Lookup, contacts, group, named, policy, server, sharing, store};

/// With this many parts being read, a node is busy.
const MOST_UPLOADS: usize = 32;
const CHECK_MACHINE_EVERY: Duration = Duration::from_secs(5);
/// A node that is done stays until its peers have been quiet this long, and at most for the other.
const QUIET: Duration = Duration::from_secs(3);
const LONGEST_STAY: Duration = Duration::from_secs(120);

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
        Self::join(options, cache, lookup).await.map(|peers| Some(peers.into()))
    }

    async fn join(options: &PeerOptions, cache: &Client, lookup: Lookup) -> Result<Self, Error> {
        let (id, max_load) = (rand::random(), options.max_load);
        let node = Arc::new(Node {
            id,
            group: group::Group::of(&options.secret)?,
            store: store::Store::new(lookup),
            named: named::Named::look_up(&options.named).await,
            discovery: Discovery::new(id).into(),
            has_looked: CancellationToken::new(),
            contacts: contacts::Contacts::default(),
            willing: can_serve(max_load).await.into(),
            uploads: Arc::new(Semaphore::new(MOST_UPLOADS)),
            last_asked: Mutex::default(),
        });
        let home = match options.listen.filter(|listen| !listen.ip().is_unspecified()) {
            Some(listen) => Home::Address(listen.ip()),
            None => Home::Towards(cache.host().unwrap_or_default()),
        };
        let (listener, address) = listen(options.listen, &home).await?;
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
            tasks.spawn(multicast::run(node.clone(), home, address.port()));
        } else {
            node.has_looked.cancel();
        }
        Ok(Self { node, address, _tasks: tasks })
    }

    /// Like [`Client::download`]. `arrived` is told each size, and whether a peer sent the body.
    pub async fn download(
        &self,
        cache: &Client,
        wants: Vec<Want>,
        arrived: impl FnMut(u64, bool) + Send,
    ) -> Result<Vec<Sha256>, lcc_capi::Error> {
        self.node.has_looked.cancelled().await;
        sharing::Sharing::new(&self.node, cache, wants, arrived).run().await
    }

    /// Waits while peers still ask for what this node has fetched for them.
    pub async fn linger(&self) {
        let (last_asked, end) = (|| *self.node.last_asked.lock(), Instant::now() + LONGEST_STAY);
        while let Some(until) = last_asked().map(|asked| end.min(asked + QUIET))
            && Instant::now() < until
        {
            sleep_until(until).await;
        }
    }
}

async fn can_serve(max_load: f64) -> bool {
    unblock(move || policy::can_serve(Path::new("/"), max_load)).await
}

/// A machine may move to another network, so only loopback is bound by its own address.
async fn listen(address: Option<SocketAddr>, home: &Home) -> Result<(Listener, SocketAddr), Error> {
    let local = home.address().await.ok().filter(|ip| ip.is_loopback());
    let address = address.unwrap_or((local.unwrap_or(Ipv4Addr::UNSPECIFIED.into()), 0).into());
    let bound = Listener::bind(address).and_then(|listener| Ok((listener.address()?, listener)));
    let (address, listener) =
        bound.map_err(|error| Error(format!("cannot listen on {address}: {error}")))?;
    Ok((listener, address))
}

#[cfg(test)]
mod tests;
