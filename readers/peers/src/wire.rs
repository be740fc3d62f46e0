//! Encodes the two requests that a peer answers over HTTPS: which bodies it has, and their bytes.

use lcc_model::Sha256;

use crate::discovery::NodeId;

/// Asks which bodies a peer has. The request is a list of hashes. The reply is the peer's id, and
/// then one [`Availability`] byte for each hash.
pub const AVAILABILITY_ROUTE: &str = "/peer/1/stock";
/// Asks for bytes. The request is a list of [`Part`]s. For each, the reply has a 1 and the part's
/// bytes, or a 0.
pub const PARTS_ROUTE: &str = "/peer/1/parts";
/// The most bodies that one request asks about.
pub const MAX_HASHES: usize = 2000;
/// The most bytes that the parts of one request may add up to.
pub const MAX_BYTES: u64 = 4 << 20;
pub const MAX_REQUEST_BYTES: usize = MAX_HASHES * PART;
/// The length of an encoded [`Part`].
const PART: usize = 32 + 8 + 8;

/// How far a node is with one body. A variant's position is its byte on the wire.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Availability {
    /// The node neither has the body nor is getting it.
    Absent,
    /// The node will fetch the body from the cache, unless a peer has the better claim.
    Claimed,
    /// The node is fetching the body from the cache.
    Fetching,
    /// The node has the body.
    Held,
}

/// A range of bytes within one body.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Part {
    pub sha256: Sha256,
    pub offset: u64,
    pub length: u64,
}

pub fn read_hashes(request: &[u8]) -> Option<Vec<Sha256>> {
    let (hashes, []) = request.as_chunks() else { return None };
    Some(hashes.iter().copied().map(Sha256).collect())
}

pub fn write_availability(node: NodeId, availability: Vec<Availability>) -> Vec<u8> {
    node.to_be_bytes()
        .into_iter()
        .chain(availability.into_iter().map(|availability| availability as u8))
        .collect()
}

pub fn read_availability(reply: &[u8], count: usize) -> Option<(NodeId, Vec<Availability>)> {
    let (node, bytes) = reply.split_first_chunk().filter(|(_, bytes)| bytes.len() == count)?;
    let all =
        [Availability::Absent, Availability::Claimed, Availability::Fetching, Availability::Held];
    let availability = bytes.iter().map(|byte| all.get(usize::from(*byte)).copied());
    Some((NodeId::from_be_bytes(*node), availability.collect::<Option<_>>()?))
}

pub fn write_parts(parts: &[Part]) -> Vec<u8> {
    let write =
        |it: &Part| [&it.sha256.0[..], &it.offset.to_be_bytes(), &it.length.to_be_bytes()].concat();
    parts.iter().flat_map(write).collect()
}

pub fn read_parts(request: &[u8]) -> Option<Vec<Part>> {
    let read = |part: &[u8]| {
        let (sha256, numbers) = part.split_first_chunk()?;
        let (&[offset, length], []) = numbers.as_chunks() else { return None };
        let [offset, length] = [offset, length].map(u64::from_be_bytes);
        Some(Part { sha256: Sha256(*sha256), offset, length })
    };
    let parts: Vec<_> = request.chunks(PART).map(read).collect::<Option<_>>()?;
    let total = parts.iter().fold(0_u64, |total, part| total.saturating_add(part.length));
    (total <= MAX_BYTES).then_some(parts)
}

/// Decodes the reply to a request for `parts`. A part that the peer did not give is `None`.
pub fn read_bodies(mut reply: &[u8], parts: &[Part]) -> Option<Vec<Option<Vec<u8>>>> {
    let mut bodies = Vec::with_capacity(parts.len());
    for part in parts {
        bodies.push(match reply.split_off_first()? {
            0 => None,
            _ => Some(reply.split_off(..part.length as usize)?.to_vec()),
        });
    }
    Some(bodies)
}
