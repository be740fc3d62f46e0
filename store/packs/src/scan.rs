//! Finding the records of a pack without the catalog, for repair.

use lcc_model::Digests;

use crate::record::{HEADER, Header, MAGIC};
use crate::{Pack, RecordLocation, Result};

/// The first record in `from..end` that has a sound header, searching past any damage.
pub fn next_record(
    pack: &Pack,
    mut from: u64,
    end: u64,
) -> Result<Option<(Digests, RecordLocation)>> {
    let mut window = HEADER;
    while from < end {
        let bytes = pack.read_at(from, window)?;
        let starts = bytes.windows(MAGIC.len()).enumerate().filter(|(_, start)| start == MAGIC);
        let mut headers =
            starts.filter_map(|(at, _)| Some((at, Header::decode(&bytes[at..]).ok()?)));
        if let Some((at, header)) = headers.next() {
            let location = RecordLocation {
                pack: pack.id,
                offset: from + at as u64,
                size: header.stored_size,
            };
            return Ok(Some((header.digests, location)));
        }
        from += (window - HEADER + 1) as u64;
        window = 64 << 10;
    }
    Ok(None)
}
