//! No delta, batch or signature list makes its reader panic or write past the expected size, and
//! every delta that is made applies.

#![no_main]

use std::io::Cursor;

use lcc_delta::batch::{Answer, Ask, apply_frame};
use lcc_delta::{Expected, Format, Signatures, apply, make};

const BASE: &[u8] = b"ABCDEFG, and enough other text for a copy of some length to find.";

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((kind, input)) = input.split_first() else { return };
    let (expected, mut out) = (Expected { sha256: [0; 32], size: 1 << 16 }, Vec::new());
    let format = if kind & 1 == 0 { Format::Gdiff } else { Format::Dcz };
    match kind % 8 {
        0 | 1 => assert!(apply(format, Cursor::new(BASE), input, expected, &mut out).is_err()),
        2 | 3 => {
            let (old, new) = input.split_at(input.len() / 2);
            let delta = make(format, old, new).unwrap();
            apply(format, Cursor::new(old), &delta[..], Expected::of(new), &mut out).unwrap();
        }
        4 => assert!(apply_frame(BASE, input, expected, &mut out).is_err()),
        5 => drop(Signatures::decode(input).map(|list| list.gdiff(BASE, &mut out).unwrap())),
        6 => drop(Ask::decode_all(input)),
        _ => drop(Answer::decode_all(input, 3)),
    }
    assert!(out.len() as u64 <= expected.size);
});
