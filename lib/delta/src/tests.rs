//! Deltas of both formats, on generated versions and on the examples of their specifications.

use std::io::Cursor;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rand::{Rng, SeedableRng, rngs::SmallRng};

use crate::batch::{Answer, Ask};
use crate::{Error, Expected, Format, IN_MEMORY, Signatures, apply, dcz, make, zstd_frame};

const FORMATS: [Format; 2] = [Format::Gdiff, Format::Dcz];

fn noise(seed: u64, size: usize) -> Vec<u8> {
    let mut bytes = vec![0; size];
    SmallRng::seed_from_u64(seed).fill_bytes(&mut bytes);
    bytes
}

fn applied(format: Format, old: &[u8], delta: &[u8], new: &[u8]) -> Result<(), Error> {
    let mut out = Vec::new();
    apply(format, Cursor::new(old), delta, Expected::of(new), &mut out)?;
    assert!(out == new);
    Ok(())
}

/// An old version, from noise to one repeated byte, and what a few edits and moves make of it.
fn versions() -> impl Strategy<Value = (Vec<u8>, Vec<u8>)> {
    let size = prop_oneof![0..40_usize, 0..5000_usize, 0..200_000_usize];
    let edit = (any::<u32>(), 0..3000_usize, 0..300_usize, any::<bool>());
    let mask = prop_oneof![Just(0xff_u8), Just(3), Just(0)];
    (any::<u64>(), size, mask, prop::collection::vec(edit, 0..6)).prop_map(
        |(seed, size, mask, edits)| {
            let old: Vec<_> = noise(seed, size).into_iter().map(|byte| byte & mask).collect();
            let mut new = old.clone();
            for (at, removed, added, moves) in edits {
                let at = at as usize % (new.len() + 1);
                let end = new.len().min(at + removed);
                let taken: Vec<_> = new.splice(at..end, noise(at as u64, added)).collect();
                new.extend(taken.into_iter().filter(|_| moves));
            }
            (old, new)
        },
    )
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 128,
        rng_seed: RngSeed::Fixed(7),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn a_delta_gives_the_new_version((old, new) in versions()) {
        for format in FORMATS {
            applied(format, &old, &make(format, &old, &new).unwrap(), &new).unwrap();
        }
    }

    #[test]
    fn a_signature_list_gives_the_new_version_in_both_formats((old, new) in versions()) {
        let sent = Signatures::of(&old[..], old.len() as u64).unwrap().encode();
        let (signatures, mut gdiff) = (Signatures::decode(&sent).unwrap(), Vec::new());
        signatures.gdiff(&new[..], &mut gdiff).unwrap();
        applied(Format::Gdiff, &old, &gdiff, &new).unwrap();

        let mut dcz = dcz::header(&Expected::of(&old).sha256);
        let frame = zstd_frame::Writer::new(&mut dcz, old.len() as u64, new.len() as u64).unwrap();
        signatures.compare(&new[..], frame).unwrap();
        applied(Format::Dcz, &old, &dcz, &new).unwrap();
    }

    #[test]
    fn a_damaged_delta_never_gives_other_bytes((old, new) in versions(), at: usize, bit in 0..8_u8) {
        for format in FORMATS {
            let mut delta = make(format, &old, &new).unwrap();
            let at = at % delta.len();
            let cut = applied(format, &old, &delta[..at], &new);
            prop_assert!(matches!(cut, Err(Error::Truncated)), "{format:?}: {cut:?}");
            delta[at] ^= 1_u8 << bit;
            // Some bits make no difference, and `applied` checks the bytes of a success.
            prop_assert!(!matches!(applied(format, &old, &delta, &new), Err(Error::Io(_))));
        }
    }
}

#[test]
fn the_example_of_the_gdiff_note_decodes() {
    let delta = b"\xd1\xff\xd1\xff\x04\xf9\0\0\x02\x02XY\xf9\0\x02\x02\xf9\0\x01\x04\0";
    applied(Format::Gdiff, b"ABCDEFG", delta, b"ABXYCDBCDE").unwrap();
}

#[test]
fn every_gdiff_command_decodes_and_no_number_is_negative() {
    let commands: [&[u8]; 8] = [
        b"\xf7\0\x01B",
        b"\xf8\0\0\0\x01B",
        b"\xfa\0\x01\0\x01",
        b"\xfb\0\x01\0\0\0\x01",
        b"\xfc\0\0\0\x01\x01",
        b"\xfd\0\0\0\x01\0\x01",
        b"\xfe\0\0\0\x01\0\0\0\x01",
        b"\xff\0\0\0\0\0\0\0\x01\0\0\0\x01",
    ];
    let run = |command: &[u8]| {
        applied(Format::Gdiff, b"ABC", &[b"\xd1\xff\xd1\xff\x04", command, b"\0"].concat(), b"B")
    };
    commands.into_iter().for_each(|command| run(command).unwrap());
    assert!(matches!(run(b"\xfc\xff\xff\xff\xff\x01"), Err(Error::Corrupt(_))));
}

#[test]
fn a_delta_is_refused_for_another_base_past_its_size_and_with_a_tail() {
    let old = noise(1, 5000);
    let new = [&old[..], b"more"].concat();
    for format in FORMATS {
        let delta = make(format, &old, &new).unwrap();
        assert!(matches!(applied(format, &old[1..], &delta, &new), Err(Error::WrongBase)));
        let other = applied(format, &noise(2, 5000), &delta, &new);
        assert!(matches!(other, Err(Error::WrongBase | Error::Mismatch)));
        assert!(matches!(applied(format, &old, &delta, &old), Err(Error::TooLarge(5000))));
        let longer = [&delta[..], b"x"].concat();
        assert!(matches!(applied(format, &old, &longer, &new), Err(Error::Corrupt(_))));
    }
}

#[test]
fn an_edit_costs_about_its_own_size_on_both_sides_of_the_memory_limit() {
    for (size, most) in [(20_000, 1100), (IN_MEMORY - 1000, 2000), (IN_MEMORY * 3, 8000)] {
        let old = noise(size, size as usize);
        let (start, end) = old.split_at(old.len() / 2);
        let new = [start, &noise(0, 1000), end].concat();
        for format in FORMATS {
            let delta = make(format, &old, &new).unwrap();
            assert!(delta.len() < most, "{format:?}, {size}: {}", delta.len());
            applied(format, &old, &delta, &new).unwrap();
        }
    }
}

#[test]
fn dcz_stays_valid_for_a_base_like_a_dictionary_and_a_result_beyond_the_window() {
    let old = [&[0x37, 0xa4, 0x30, 0xec], &noise(3, 3000)[..]].concat();
    for new in [old.repeat(2), old.repeat(3000)] {
        applied(Format::Dcz, &old, &make(Format::Dcz, &old, &new).unwrap(), &new).unwrap();
    }
}

#[test]
fn a_batch_reads_back_as_written_and_not_when_cut() {
    let asks = [Ask { sha256: [1; 32], base: None }, Ask { sha256: [2; 32], base: Some([3; 32]) }];
    let answers = [Answer::Gone, Answer::Frame(b"frame"), Answer::Alone];
    let (mut request, mut reply) = (Vec::new(), Vec::new());
    asks.iter().for_each(|ask| ask.encode(&mut request));
    answers.iter().for_each(|answer| answer.encode(&mut reply));
    assert_eq!(Ask::decode_all(&request).unwrap(), asks);
    assert_eq!(Answer::decode_all(&reply, 3).unwrap(), answers);
    assert!(Ask::decode_all(&request[..40]).is_err());
    assert!(Answer::decode_all(&reply[..8], 3).is_err() && Answer::decode_all(&reply, 2).is_err());
}

/// Lists from other programs and older versions must keep cutting where this one does.
#[test]
fn segments_end_where_they_always_have() {
    let text: String = (0..2000).map(|line| format!("line {line}\n")).collect();
    let list = Signatures::of(text.as_bytes(), text.len() as u64).unwrap().encode();
    let lengths = list[8..].chunks(20).map(|entry| u16::from_be_bytes([entry[2], entry[3]]));
    assert_eq!(lengths.take(4).collect::<Vec<_>>(), [1074, 1185, 485, 1456]);
}
