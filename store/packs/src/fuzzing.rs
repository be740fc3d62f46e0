//! The entry point of `fuzz/targets/pack.rs`.

use std::{fs, path::Path};

use crate::{Body, PACK_HEADER, PackId, Packs, next_record};

/// Reads `bytes` as a pack, in each way that repair, serving and compaction do.
pub fn read_pack(folder: &Path, bytes: &[u8]) {
    let id = PackId(1);
    let path = folder.join(id.to_string());
    fs::write(&path, bytes).unwrap();
    let pack = Packs::Folder(folder.into()).read(id).unwrap().unwrap();
    fs::remove_file(path).unwrap();

    let mut offset = PACK_HEADER;
    while let Some((digests, location)) = next_record(&pack, offset, bytes.len() as u64).unwrap() {
        offset = location.offset + location.size;
        let open = || Body::open(pack.clone(), location, digests).unwrap();
        let size = digests.size;
        let (start, end) = (size / 4 * 3, size - size / 8);
        let part = open().range(start..end).into_bytes();
        let copied = open().copy_block(&mut Vec::new());
        if let Ok(whole) = open().into_bytes() {
            assert_eq!(whole.len() as u64, size);
            assert!(part.unwrap() == whole[start as usize..end as usize]);
            assert!(size == 0 || copied.is_ok());
        }
    }
}
