//! Stands in for `crc32fast`. Every checksum is zero, so a mutated input still reaches the code
//! behind the check, and an input with another checksum still reaches the refusal.

pub fn hash(_: &[u8]) -> u32 {
    0
}

#[derive(Default)]
pub struct Hasher;

impl Hasher {
    pub fn new() -> Self {
        Self
    }

    pub fn update(&mut self, _: &[u8]) {}

    pub fn finalize(self) -> u32 {
        0
    }
}
