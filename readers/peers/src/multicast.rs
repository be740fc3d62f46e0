//! Runs [`Discovery`](crate::discovery::Discovery) on a multicast socket, and follows the machine
//! from one network to the next.

use std::net::{IpAddr, Ipv4Addr, SocketAddr, SocketAddrV4};
use std::time::{Duration, UNIX_EPOCH};
use std::{io, sync::Arc};

use ipnet::Ipv4Net;
use socket2::{Domain, SockRef, Socket, Type};
use tokio::net::{UdpSocket, lookup_host};
use tokio::time::{Instant, sleep, timeout_at};

use crate::datagram::{Datagram, LENGTH};
use crate::discovery::{Message, Serving};
use crate::node::Node;

/// The multicast group. It lies in the range that RFC 2365 leaves to each site, and its datagrams
/// pass no router.
const CHANNEL: SocketAddrV4 = SocketAddrV4::new(Ipv4Addr::new(239, 255, 84, 72), 8472);
const CHECK_NETWORK_EVERY: Duration = Duration::from_secs(30);

/// How to find the network on which this node looks for peers.
pub enum OwnNetwork {
    /// The network of this local address.
    Address(IpAddr),
    /// The network through which this host, the cache, is reached.
    Towards(String),
}

impl OwnNetwork {
    /// This machine's present address on that network.
    pub async fn address(&self) -> io::Result<IpAddr> {
        let server = match self {
            Self::Address(address) => return Ok(*address),
            Self::Towards(host) => {
                lookup_host((&**host, CHANNEL.port())).await?.find(SocketAddr::is_ipv4)
            }
        };
        // This sends nothing: it only asks for the route.
        let socket = UdpSocket::bind((Ipv4Addr::UNSPECIFIED, 0)).await?;
        socket.connect(server.ok_or(io::Error::other("the cache has no IPv4 address"))?).await?;
        Ok(socket.local_addr()?.ip())
    }

    /// The same address, with the length of its subnet's prefix.
    async fn network(&self) -> io::Result<Ipv4Net> {
        let IpAddr::V4(address) = self.address().await? else {
            return Err(io::Error::other("multicast needs an IPv4 address"));
        };
        let networks = if_addrs::get_if_addrs()?.into_iter().filter_map(|it| match it.addr {
            if_addrs::IfAddr::V4(own) => Ipv4Net::new(own.ip, own.prefixlen).ok(),
            if_addrs::IfAddr::V6(_) => None,
        });
        let length = networks.filter(|it| it.contains(&address)).map(|it| it.prefix_len()).max();
        Ipv4Net::new(address, length.unwrap_or(32)).map_err(io::Error::other)
    }
}

/// Looks for peers, and announces that this node serves on `port`. It never returns.
pub async fn run(node: Arc<Node>, own_network: OwnNetwork, port: u16) {
    let (began, mut has_warned) = (Instant::now(), false);
    loop {
        let Err(error) = run_on_network(&node, &own_network, port, began).await else { continue };
        if !has_warned {
            has_warned = true;
            tracing::warn!(%error, "cannot look for peers by multicast; name them with --peer");
        }
        node.first_search_done.cancel();
        sleep(CHECK_NETWORK_EVERY).await;
    }
}

/// Runs discovery on the present network. Returns `Ok` when the machine has moved to another.
async fn run_on_network(
    node: &Node,
    own_network: &OwnNetwork,
    port: u16,
    began: Instant,
) -> io::Result<()> {
    let network = own_network.network().await?;
    let address = SocketAddrV4::new(network.addr(), port);
    let multicast = MulticastSocket { node, socket: join(network.addr())?, address };
    node.discovery.lock().enter(network.trunc(), began.elapsed());
    let (arrived, mut buffer) = (Instant::now(), [0; LENGTH + 1]);
    // The first search is over a little after the last answer can have come.
    let mut next_check = arrived + crate::discovery::ANSWER_TIME.mul_f32(1.2);
    loop {
        let serving = if node.is_willing() { Serving::Yes } else { Serving::No };
        let messages = node.discovery.lock().poll(began.elapsed(), serving);
        for message in messages {
            multicast.send(message)?;
        }
        let wake_at = next_check.min(began + node.discovery.lock().wake_at());
        if let Ok(received) = timeout_at(wake_at, multicast.socket.recv_from(&mut buffer)).await
            && let (length, SocketAddr::V4(source)) = received?
            && let Some(datagram) =
                Datagram::open(&buffer[..length], *source.ip(), &node.group.datagrams, now())
        {
            let Datagram { node: sender, address, message } = datagram;
            node.discovery.lock().receive(sender, address.into(), message, began.elapsed());
        }
        if Instant::now() >= next_check {
            node.first_search_done.cancel();
            // If the cache's name cannot be looked up just now, the network is still the same.
            if own_network.network().await.is_ok_and(|present| present != network) {
                return Ok(());
            }
            next_check = Instant::now() + CHECK_NETWORK_EVERY;
        }
    }
}

/// Opens a socket that has joined the multicast group on `interface`.
fn join(interface: Ipv4Addr) -> io::Result<UdpSocket> {
    let socket = Socket::new(Domain::IPV4, Type::DGRAM, None)?;
    // Several nodes may run on one machine.
    socket.set_reuse_address(true)?;
    socket.bind(&CHANNEL.into())?;
    socket.join_multicast_v4(CHANNEL.ip(), &interface)?;
    socket.set_multicast_if_v4(&interface)?;
    socket.set_multicast_ttl_v4(1)?;
    socket.set_nonblocking(true)?;
    UdpSocket::from_std(socket.into())
}

/// The socket on which a node sends and receives datagrams. Dropping it sends [`Message::Bye`].
struct MulticastSocket<'a> {
    node: &'a Node,
    socket: UdpSocket,
    address: SocketAddrV4,
}

impl MulticastSocket<'_> {
    fn send(&self, message: Message) -> io::Result<()> {
        let datagram = Datagram { node: self.node.id, address: self.address, message };
        let bytes = datagram.seal(&self.node.group.datagrams, now());
        SockRef::from(&self.socket).send_to(&bytes, &CHANNEL.into())?;
        Ok(())
    }
}

impl Drop for MulticastSocket<'_> {
    fn drop(&mut self) {
        if let Err(error) = self.send(Message::Bye) {
            tracing::debug!(%error, "cannot say goodbye to the peers");
        }
    }
}

fn now() -> u64 {
    UNIX_EPOCH.elapsed().unwrap_or_default().as_secs()
}
