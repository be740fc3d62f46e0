//! Takes bodies from the peers that hold them. A body counts only once its SHA-256 is right.

use std::collections::HashMap;
use std::fs::{self, File};
use std::io::{self, Write};
use std::{net::SocketAddr, os::unix::fs::FileExt};

use futures_util::{StreamExt, stream};
use lcc_capi::internal::Want;
use lcc_io::{At, FileError, unblock};
use lcc_model::Sha256;

use crate::node::Node;
use crate::wire::{MAX_BYTES, Part};

/// How many requests for parts are under way at once.
const AT_ONCE: usize = 4;

/// How the attempt to take one body from peers has ended.
pub enum Transferred {
    /// The body is in its file, and its hash is right.
    Complete,
    /// These peers did not give the body. What has arrived of a large one stays in its file.
    Failed(Vec<SocketAddr>),
    /// The parts came from several peers, and some part is wrong.
    Corrupt(ReceivedParts),
}

/// For each part, the peer that sent it and the hash of what that peer sent.
pub type ReceivedParts = Vec<(SocketAddr, Part, Sha256)>;

/// Takes each body from the peers that are listed with it, of which there must be at least one.
pub async fn take_all(
    node: &Node,
    bodies: Vec<(Want, Vec<SocketAddr>)>,
) -> Result<Vec<(Want, Transferred)>, FileError> {
    let (small, large): (Vec<_>, Vec<_>) =
        bodies.into_iter().partition(|(want, _)| want.size <= MAX_BYTES);
    let batches = stream::iter(batches(small)).map(|(peer, wants)| take_small(node, peer, wants));
    // All are awaited, even after a failure, so that no late write can disturb the next attempt.
    let batches: Vec<_> = batches.buffer_unordered(AT_ONCE).collect().await;
    let mut taken = Vec::new();
    for batch in batches {
        taken.extend(batch?);
    }
    for (want, holders) in large {
        let outcome = take_large(node, &want, &holders).await?;
        taken.push((want, outcome));
    }
    Ok(taken)
}

/// Gives each small body to one of its holders at random, and groups them into requests.
fn batches(bodies: Vec<(Want, Vec<SocketAddr>)>) -> Vec<(SocketAddr, Vec<Want>)> {
    let (mut full, mut open) = (Vec::new(), HashMap::<_, (u64, Vec<Want>)>::new());
    for (want, holders) in bodies {
        let peer = holders[rand::random_range(..holders.len())];
        let batch = open.entry(peer).or_default();
        if batch.0 + want.size > MAX_BYTES {
            full.push((peer, std::mem::take(batch).1));
        }
        batch.0 += want.size;
        batch.1.push(want);
    }
    full.into_iter().chain(open.into_iter().map(|(peer, (_, wants))| (peer, wants))).collect()
}

/// Takes several whole bodies from one peer in one request.
async fn take_small(
    node: &Node,
    peer: SocketAddr,
    wants: Vec<Want>,
) -> Result<Vec<(Want, Transferred)>, FileError> {
    let parts: Vec<_> =
        wants.iter().map(|it| Part { sha256: it.sha256, offset: 0, length: it.size }).collect();
    let bodies = node.ask_parts(peer, &parts).await.unwrap_or_else(|| vec![None; parts.len()]);
    let (taken, sent_wrong_bytes) = unblock(move || {
        let (mut taken, mut sent_wrong_bytes) = (Vec::new(), false);
        for (want, body) in wants.into_iter().zip(bodies) {
            let is_right = body.as_ref().map(|body| Sha256::of(body) == want.sha256);
            sent_wrong_bytes |= is_right == Some(false);
            let outcome = match body.filter(|_| is_right == Some(true)) {
                Some(body) => {
                    fs::write(&want.to, body).at("use", &want.to)?;
                    Transferred::Complete
                }
                None => Transferred::Failed(vec![peer]),
            };
            taken.push((want, outcome));
        }
        Ok::<_, FileError>((taken, sent_wrong_bytes))
    })
    .await?;
    if sent_wrong_bytes {
        node.ban(peer);
    }
    Ok(taken)
}

/// Takes one body in parts, each from the next holder in turn. It resumes after what the file
/// already holds.
async fn take_large(
    node: &Node,
    want: &Want,
    holders: &[SocketAddr],
) -> Result<Transferred, FileError> {
    let Want { sha256, size, ref to, .. } = *want;
    let held = on_file(want, move |file| {
        let held = Some(file.metadata()?.len()).filter(|held| *held < size).unwrap_or(0);
        file.set_len(held)?;
        Ok(held)
    });
    let (held, mut received) = (held.await?, ReceivedParts::new());
    let parts = (held..size).step_by(MAX_BYTES as usize).map(|offset| Part {
        sha256,
        offset,
        length: MAX_BYTES.min(size - offset),
    });
    let orders: Vec<_> = parts.zip(holders.iter().copied().cycle()).collect();
    let ask = |(part, peer)| async move { (peer, part, node.ask_parts(peer, &[part]).await) };
    let mut replies = stream::iter(orders).map(ask).buffered(AT_ONCE);
    while let Some((peer, part, reply)) = replies.next().await {
        let Some(bytes) = reply.and_then(|mut bodies| bodies.pop()?) else {
            return Ok(Transferred::Failed(vec![peer]));
        };
        let append = move |mut file: &File| {
            file.write_all(&bytes)?;
            Ok(Sha256::of(&bytes))
        };
        received.push((peer, part, on_file(want, append).await?));
    }
    let is_right = on_file(want, move |file| {
        let is_right = Sha256::of_copy(file, io::sink())? == sha256;
        if !is_right {
            file.set_len(0)?;
        }
        Ok(is_right)
    });
    Ok(match (is_right.await?, holders) {
        (true, _) => Transferred::Complete,
        (false, _) if held > 0 => {
            tracing::debug!("what {} held may be wrong; starting it again", to.display());
            Transferred::Failed(Vec::new())
        }
        (false, &[only]) => {
            node.ban(only);
            Transferred::Failed(vec![only])
        }
        (false, _) => Transferred::Corrupt(received),
    })
}

/// Bans the peers whose parts differ from the right body, which must now be in its file.
pub async fn ban_corrupt_senders(
    node: &Node,
    want: &Want,
    received: ReceivedParts,
) -> Result<(), FileError> {
    let culprits = on_file(want, |file| {
        let mut culprits = Vec::new();
        for (peer, part, sent) in received {
            let mut bytes = vec![0; part.length as usize];
            file.read_exact_at(&mut bytes, part.offset)?;
            if Sha256::of(&bytes) != sent && !culprits.contains(&peer) {
                culprits.push(peer);
            }
        }
        Ok(culprits)
    });
    for peer in culprits.await? {
        node.ban(peer);
    }
    Ok(())
}

/// Runs `work` on a blocking thread, with the body's file open for reading and appending.
async fn on_file<T: Send + 'static>(
    want: &Want,
    work: impl FnOnce(&File) -> io::Result<T> + Send + 'static,
) -> Result<T, FileError> {
    let path = want.to.clone();
    unblock(move || {
        let file = File::options().read(true).append(true).create(true).open(&path);
        file.and_then(|file| work(&file)).at("use", path)
    })
    .await
}
