//! The two questions that a peer answers, over HTTPS: what it has, and the bytes themselves.

use lcc_model::Sha256;

use crate::discovery::NodeId;

/// The request is hashes. The reply is the node's id, and a [`Availability`] for each.
pub const AVAILABILITY_ROUTE: &str = "/peer/1/stock";
/// The request is [`Part`]s. The reply has for each a 1 and its bytes, or a 0.
pub const PARTS_ROUTE: &str = "/peer/1/parts";
pub const MAX_HASHES: usize = 2000;
/// Of all the parts in one request.
pub const MAX_BYTES: u64 = 4 << 20;
pub const MAX_REQUEST_BYTES: usize = MAX_HASHES * PART;
const PART: usize = 32 + 8 + 8;

/// How a node stands to one body.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Availability {
    Absent,
    /// It will fetch it from the cache, unless another is ahead of it.
    Claimed,
    Fetching,
    Held,
}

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

/// The bytes of each of `parts` that the peer gave.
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
