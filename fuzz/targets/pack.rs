//! Any file can be read as a pack. The checks are in `store/packs/src/fuzzing.rs`.

#![no_main]

use std::sync::LazyLock;

use tempfile::TempDir;

static FOLDER: LazyLock<TempDir> = LazyLock::new(|| TempDir::new().unwrap());

libfuzzer_sys::fuzz_target!(|input: &[u8]| lcc_packs::fuzzing::read_pack(FOLDER.path(), input));
