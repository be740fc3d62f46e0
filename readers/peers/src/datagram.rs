//! Encodes and authenticates discovery messages. A message's HMAC tag covers the sender's address
//! and the time, so a copy that is sent from elsewhere, or later, is ignored.

use std::net::{Ipv4Addr, SocketAddrV4};

use ring::hmac;

use crate::discovery::{Message, NodeId};

const MAGIC: &[u8] = b"LCCPEER\x01";
/// The length of every datagram: the magic, 28 bytes of fields, and the tag.
pub const LENGTH: usize = MAGIC.len() + 28 + 32;
/// How far two members' clocks may differ.
const SKEW_SECONDS: u64 = 300;

/// A discovery message with its sender.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Datagram {
    pub node: NodeId,
    /// Where the sender serves.
    pub address: SocketAddrV4,
    pub message: Message,
}

impl Datagram {
    /// Encodes and signs the datagram. `now` is in seconds since 1970.
    pub fn seal(&self, key: &hmac::Key, now: u64) -> Vec<u8> {
        let (kind, wanted, id) = match self.message {
            Message::Hello => (0, 0, 0),
            Message::Request { id, wanted } => (1, wanted, id),
            Message::Answer { id } => (2, 0, id),
            Message::Bye => (3, 0, 0),
        };
        let mut bytes = [MAGIC, &[kind, wanted], &self.address.port().to_be_bytes()].concat();
        bytes.extend([self.node, id, now].into_iter().flat_map(u64::to_be_bytes));
        let tag = hmac::sign(key, &signed(&bytes, *self.address.ip()));
        [&bytes, tag.as_ref()].concat()
    }

    /// Checks and decodes a datagram. Returns `None` for anything but a fresh message that a member
    /// sent from `source`.
    pub fn open(bytes: &[u8], source: Ipv4Addr, key: &hmac::Key, now: u64) -> Option<Self> {
        let (bytes, tag) = bytes.split_last_chunk::<32>()?;
        hmac::verify(key, &signed(bytes, source), tag).ok()?;
        let (&[kind, wanted, high, low], numbers) =
            bytes.strip_prefix(MAGIC)?.split_first_chunk()?;
        let (&[node, id, sent], []) = numbers.as_chunks() else { return None };
        let [node, id, sent] = [node, id, sent].map(u64::from_be_bytes);
        let messages =
            [Message::Hello, Message::Request { id, wanted }, Message::Answer { id }, Message::Bye];
        let address = SocketAddrV4::new(source, u16::from_be_bytes([high, low]));
        let message = *messages.get(usize::from(kind))?;
        (sent.abs_diff(now) <= SKEW_SECONDS).then_some(Self { node, address, message })
    }
}

fn signed(bytes: &[u8], source: Ipv4Addr) -> Vec<u8> {
    [bytes, &source.octets()].concat()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn stray_forged_and_replayed_datagrams_are_ignored() {
        let [key, other] = [b"ours", b"else"].map(|key| hmac::Key::new(hmac::HMAC_SHA256, key));
        let (here, message) = (Ipv4Addr::LOCALHOST, Message::Request { id: 2, wanted: 3 });
        let datagram = Datagram { node: 1, address: SocketAddrV4::new(here, 9), message };
        let bytes = datagram.seal(&key, 1000);
        assert_eq!(
            (bytes.len(), Datagram::open(&bytes, here, &key, 1100)),
            (LENGTH, Some(datagram))
        );

        assert_eq!(Datagram::open(&bytes, here, &other, 1000), None);
        assert_eq!(Datagram::open(&bytes, here, &key, 2000), None);
        assert_eq!(Datagram::open(&bytes, Ipv4Addr::new(127, 0, 0, 2), &key, 1000), None);
        for at in 0..LENGTH {
            let mut forged = bytes.clone();
            forged[at] ^= 1;
            assert_eq!(Datagram::open(&forged, here, &key, 1000), None);
            assert_eq!(Datagram::open(&bytes[..at], here, &key, 1000), None);
        }
    }
}
