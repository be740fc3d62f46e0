//! Who has sent a downloaded body.

/// Where a body came from. A download reports this with each body's size.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ServedBy {
    Cache,
    Peer,
}
