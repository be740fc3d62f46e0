//! Nodes on loopback, with a mock of the cache and peers that misbehave.

use std::collections::HashMap;
use std::{fs, sync::atomic::AtomicU64};

use axum::{
    Router, body::Bytes, extract::Path as Route, http::StatusCode, routing::get, routing::post,
};
use rand::{Rng, SeedableRng, rngs::SmallRng};
use tempfile::TempDir;

use super::*;
use crate::wire;

const SECRET: &str = "0123456789abcdef";
const LARGE: usize = 3 * wire::MAX_BYTES as usize;

/// A mock cache with some bodies, which counts the bytes that it sends.
struct Network {
    bodies: Arc<HashMap<Sha256, Vec<u8>>>,
    cache: Client,
    cache_sent: Arc<AtomicU64>,
}

async fn serve(router: Router, tls: Option<Tls>) -> SocketAddr {
    let listener = Listener::bind(([127, 0, 0, 1], 0).into()).unwrap().with_tls(tls);
    let address = listener.address().unwrap();
    tokio::spawn(lcc_net::http::serve(listener, router, Vec::new(), CancellationToken::new()));
    address
}

fn options(named: &[SocketAddr]) -> PeerOptions {
    let (secret, named) = (Secret::new(SECRET), named.iter().map(SocketAddr::to_string).collect());
    PeerOptions { secret, listen: None, named, multicast: false, max_load: f64::INFINITY }
}

impl Network {
    async fn of(sizes: &[usize]) -> Self {
        let mut bodies: Vec<_> = sizes.iter().map(|size| vec![0; *size]).collect();
        let mut random = SmallRng::seed_from_u64(1);
        bodies.iter_mut().for_each(|body| random.fill_bytes(body));
        let bodies: Arc<HashMap<_, _>> =
            Arc::new(bodies.into_iter().map(|it| (Sha256::of(&it), it)).collect());
        let (served, cache_sent) = (bodies.clone(), Arc::<AtomicU64>::default());
        let sent = cache_sent.clone();
        let content = async move |Route(sha256): Route<Sha256>| {
            sent.fetch_add(served[&sha256].len() as u64, Relaxed);
            served[&sha256].clone()
        };
        let address = serve(Router::new().route("/v1/content/{sha256}", get(content)), None).await;
        Self { bodies, cache: Client::new(&address.to_string(), None).unwrap(), cache_sent }
    }

    async fn node(&self, options: PeerOptions) -> (Peers, TempDir) {
        let lookup = Box::new(|hashes: &[Sha256]| vec![None; hashes.len()]);
        (Peers::join(&options, &self.cache, lookup).await.unwrap(), tempfile::tempdir().unwrap())
    }

    /// Downloads everything, checks it, and returns the bytes that the cache sent meanwhile.
    async fn download(&self, (peers, folder): &(Peers, TempDir)) -> u64 {
        let (before, to) = (self.cache_sent.load(Relaxed), |sha256: &Sha256| {
            folder.path().join(sha256.to_string())
        });
        let want = |(sha256, body): (_, &Vec<u8>)| Want {
            to: to(sha256),
            sha256: *sha256,
            size: body.len() as u64,
            base: None,
        };
        let gone = peers.download(&self.cache, self.bodies.iter().map(want).collect(), |_, _| {});
        assert_eq!(gone.await.unwrap(), []);
        assert!(self.bodies.iter().all(|(sha256, body)| fs::read(to(sha256)).unwrap() == *body));
        self.cache_sent.load(Relaxed) - before
    }

    /// A member that says it holds everything. `send` may change each part, or refuse it.
    async fn rogue(
        &self,
        send: impl Fn(&wire::Part, &mut [u8]) -> bool + Clone + Send + Sync + 'static,
    ) -> SocketAddr {
        let availability = async |hashes: Bytes| {
            wire::write_availability(0, vec![wire::Availability::Held; hashes.len() / 32])
        };
        let bodies = self.bodies.clone();
        let parts = async move |request: Bytes| {
            let mut reply = Vec::new();
            for part in wire::read_parts(&request).unwrap() {
                let mut bytes =
                    bodies[&part.sha256][part.offset as usize..][..part.length as usize].to_vec();
                if !send(&part, &mut bytes) {
                    return Err(StatusCode::BAD_GATEWAY);
                }
                reply.extend([&[1], &bytes[..]].concat());
            }
            Ok(reply)
        };
        let routes = Router::new()
            .route(wire::AVAILABILITY_ROUTE, post(availability))
            .route(wire::PARTS_ROUTE, post(parts));
        serve(routes, Some(Tls::fixed(group::Group::of(&Secret::new(SECRET)).unwrap().server)))
            .await
    }
}

fn corrupt(_: &wire::Part, bytes: &mut [u8]) -> bool {
    bytes[0] ^= 1;
    true
}

#[tokio::test]
async fn a_peer_that_sends_wrong_bytes_is_set_aside_and_an_honest_one_is_not() {
    for sizes in [&[100; 40][..], &[LARGE]] {
        let network = Network::of(sizes).await;
        let (liar, honest) = (network.rogue(corrupt).await, network.rogue(|_, _| true).await);
        for named in [&[liar][..], &[liar, honest]] {
            let node = network.node(options(named)).await;
            network.download(&node).await;
            assert_eq!(node.0.node.peers(), named[1..]);
        }
    }
}

#[tokio::test]
async fn a_partial_file_resumes_from_other_peers_when_one_vanishes() {
    let (network, sent) = (Network::of(&[LARGE]).await, Arc::new(Mutex::new(Vec::new())));
    let sends_up_to = |last: u64| {
        let sent = sent.clone();
        network.rogue(move |part, _| {
            sent.lock().extend((part.offset <= last).then_some(part.offset));
            part.offset <= last
        })
    };
    let node = network.node(options(&[sends_up_to(1000).await, sends_up_to(u64::MAX).await])).await;
    let (sha256, body) = network.bodies.iter().next().unwrap();
    fs::write(node.1.path().join(sha256.to_string()), &body[..1000]).unwrap();
    assert_eq!(network.download(&node).await, 0);
    assert_eq!(sent.lock().iter().filter(|offset| **offset <= 1000).collect::<Vec<_>>(), [&1000]);
}

#[tokio::test]
async fn a_leftover_that_is_wrong_is_no_peers_fault() {
    let network = Network::of(&[LARGE]).await;
    let node = network.node(options(&[network.rogue(|_, _| true).await])).await;
    fs::write(node.1.path().join(network.bodies.keys().next().unwrap().to_string()), "other")
        .unwrap();
    assert_eq!(network.download(&node).await, 0);
}

#[tokio::test]
async fn only_a_willing_member_serves_and_only_a_file_that_is_unchanged() {
    let network = Network::of(&[1000]).await;
    let (willing, busy) = (
        network.node(options(&[])).await,
        network.node(PeerOptions { max_load: 0.0, ..options(&[]) }).await,
    );
    assert_eq!(network.download(&willing).await + network.download(&busy).await, 2000);
    let from = async |peer: &Peers, secret| {
        let options = PeerOptions { secret: Secret::new(secret), ..options(&[peer.address]) };
        network.download(&network.node(options).await).await
    };
    assert_eq!(from(&willing.0, SECRET).await, 0);
    assert_eq!(from(&willing.0, "another group's secret").await, 1000);
    assert_eq!(from(&busy.0, SECRET).await, 1000);
    let file = willing.1.path().read_dir().unwrap().next().unwrap().unwrap().path();
    fs::write(file, [0; 1000]).unwrap();
    assert_eq!(from(&willing.0, SECRET).await, 1000);
}

#[tokio::test]
async fn a_client_that_trusts_the_group_but_is_no_member_gets_no_answer() {
    let network = Network::of(&[]).await;
    let server = network.node(options(&[])).await;
    let (mut client, _folder) = network.node(options(&[server.0.address])).await;
    assert_eq!(client.node.ask_availability(&[]).await.len(), 1);

    client._tasks.shutdown().await;
    let node = Arc::get_mut(&mut client.node).unwrap();
    let stranger = group::Group::of(&Secret::new("another group's secret")).unwrap();
    node.group.client.client_auth_cert_resolver = stranger.client.client_auth_cert_resolver;
    node.contacts = contacts::Contacts::default();
    assert_eq!(node.ask_availability(&[]).await.len(), 0);
}
