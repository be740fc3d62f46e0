//! Keeps requests away from loopback, private and other special-purpose addresses.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};

use ipnet::{IpNet, Ipv4Net, Ipv6Net};

use crate::Failure;

const fn v4(octets: [u8; 4], length: u8) -> Ipv4Net {
    Ipv4Net::new_assert(Ipv4Addr::from_octets(octets), length)
}

const fn v6([a, b, c]: [u16; 3], length: u8) -> Ipv6Net {
    Ipv6Net::new_assert(Ipv6Addr::new(a, b, c, 0, 0, 0, 0, 0), length)
}

/// The IPv4 networks that are not public.
const SPECIAL_V4: [Ipv4Net; 19] = [
    v4([0, 0, 0, 0], 8),        // this network
    v4([10, 0, 0, 0], 8),       // private
    v4([100, 64, 0, 0], 10),    // carrier-grade NAT
    v4([127, 0, 0, 0], 8),      // loopback
    v4([168, 63, 129, 16], 32), // Azure's host services, on an address that looks public
    v4([169, 254, 0, 0], 16),   // link-local
    v4([172, 16, 0, 0], 12),    // private
    v4([192, 0, 0, 0], 24),     // protocol assignments
    v4([192, 0, 2, 0], 24),     // documentation
    v4([192, 31, 196, 0], 24),  // AS112
    v4([192, 52, 193, 0], 24),  // multicast tunnelling
    v4([192, 88, 99, 0], 24),   // 6to4 relays
    v4([192, 168, 0, 0], 16),   // private
    v4([192, 175, 48, 0], 24),  // AS112
    v4([198, 18, 0, 0], 15),    // benchmarking
    v4([198, 51, 100, 0], 24),  // documentation
    v4([203, 0, 113, 0], 24),   // documentation
    v4([224, 0, 0, 0], 4),      // multicast
    v4([240, 0, 0, 0], 4),      // reserved, and broadcast
];

/// The block of public IPv6 addresses. Everything outside it is special or unassigned.
const GLOBAL_V6: Ipv6Net = v6([0x2000, 0, 0], 3);
/// The networks inside [`GLOBAL_V6`] that are not public.
const SPECIAL_V6: [Ipv6Net; 4] = [
    v6([0x2001, 0, 0], 23),         // protocol assignments, Teredo among them
    v6([0x2001, 0xdb8, 0], 32),     // documentation
    v6([0x2620, 0x4f, 0x8000], 48), // AS112
    v6([0x3fff, 0, 0], 20),         // documentation
];
/// Addresses that end in an IPv4 address, by which they are judged.
const NAT64: Ipv6Net = v6([0x64, 0xff9b, 0], 96);
/// Addresses in which an IPv4 address follows the prefix. They too are judged by it.
const SIX_TO_FOUR: Ipv6Net = v6([0x2002, 0, 0], 16);

/// Admits public addresses, and those in the networks that the operator has allowed.
pub struct Guard {
    pub allowed: Vec<IpNet>,
}

impl Guard {
    /// True if it refuses no address of either family.
    pub fn admits_all(&self) -> bool {
        let everywhere = [IpNet::V4(Default::default()), IpNet::V6(Default::default())];
        everywhere.iter().all(|net| self.allowed.contains(net))
    }

    pub fn check(&self, address: IpAddr) -> Result<(), Failure> {
        let address = address.to_canonical();
        if is_public(address) || self.allowed.iter().any(|net| net.contains(&address)) {
            return Ok(());
        }
        Err(Failure::AddressRefused(address))
    }
}

fn is_public(address: IpAddr) -> bool {
    let embedded = |bits: u128| is_public(Ipv4Addr::from_bits(bits as u32).into());
    match address {
        IpAddr::V4(v4) => !SPECIAL_V4.iter().any(|net| net.contains(&v4)),
        IpAddr::V6(v6) if NAT64.contains(&v6) => embedded(v6.to_bits()),
        IpAddr::V6(v6) if SIX_TO_FOUR.contains(&v6) => embedded(v6.to_bits() >> 80),
        IpAddr::V6(v6) => {
            GLOBAL_V6.contains(&v6) && !SPECIAL_V6.iter().any(|net| net.contains(&v6))
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn passes(allowed: &[&str], address: &str) -> bool {
        let allowed = allowed.iter().map(|net| net.parse().unwrap()).collect();
        Guard { allowed }.check(address.parse().unwrap()).is_ok()
    }

    #[test]
    fn special_addresses_are_refused_however_they_are_wrapped() {
        let special = "0.0.0.0 10.1.2.3 100.127.0.1 127.9.9.9 169.254.1.1 172.31.0.1 192.0.0.8 \
            192.168.1.1 198.19.0.1 224.0.0.1 255.255.255.255 :: ::1 ::10.0.0.1 ::ffff:127.0.0.1 \
            64:ff9b::10.0.0.1 64:ff9b:1::1 100::1 2001::1 2001:db8::1 2002:7f00:1:: 3fff::1 \
            5f00::1 fc00::1 fd12::1 fe80::1 fec0::1 ff02::1";
        for address in special.split_whitespace() {
            assert!(!passes(&[], address), "{address}");
        }
    }

    #[test]
    fn their_public_neighbours_pass() {
        let public = "11.0.0.1 100.128.0.1 172.32.0.1 223.255.255.1 ::ffff:11.0.0.1 \
            64:ff9b::11.0.0.1 2002:b00:1:: 2001:200::1 2a00::1";
        for address in public.split_whitespace() {
            assert!(passes(&[], address), "{address}");
        }
    }

    #[test]
    fn an_allowed_network_opens_only_itself() {
        assert!(passes(&["10.0.0.0/24"], "10.0.0.7"));
        assert!(passes(&["10.0.0.0/24"], "::ffff:10.0.0.7"));
        assert!(!passes(&["10.0.0.0/24"], "10.0.1.7"));
        assert!(!passes(&["::/0"], "::ffff:10.0.0.7"));
    }
}
