//! A selection as it stood at one moment, written to a scratch file.
//!
//! It is read from the catalog a page at a time until it has caught up with the feed, so no read
//! is long. A document that changed meanwhile is then in it twice, and only the later one counts.

use std::collections::HashMap;
use std::io::{self, BufRead, BufReader, BufWriter, Lines, Write};

use lcc_catalog::{Cursor, FeedEntry, PageSize, Selection};
use lcc_net::Problem;
use lcc_store::StoreReader;

use crate::problems::cursor_expired;
use crate::scratch::ScratchFile;

/// How many changes one read of the catalog gives.
const PAGE: usize = 5000;
const PAGE_BYTES: u64 = 1 << 20;

/// The items of a selection, as an iterator in the order of the feed.
pub struct Listing {
    /// Where a reader of this listing goes on.
    pub cursor: Cursor,
    /// True if the limit cut the listing short.
    pub more: bool,
    lines: Lines<BufReader<ScratchFile>>,
    /// The last position of each document that changed while the listing was made.
    latest: HashMap<u64, u64>,
}

impl Listing {
    /// Writes the listing. It blocks. `began` is the feed's head from before this call, and `note`
    /// is called with every item that is written.
    pub fn make(
        store: &StoreReader,
        selection: &Selection,
        mut since: Option<Cursor>,
        began: u64,
        mut limit: usize,
        mut note: impl FnMut(&FeedEntry),
    ) -> Result<Self, Problem> {
        // Tombstones are read in any case: one may undo a document that is already listed.
        let with_removals = Selection { live_only: false, ..selection.clone() };
        let mut file =
            BufWriter::new(store.space().scratch_writer().map_err(Problem::unavailable)?);
        let mut latest = HashMap::new();
        loop {
            let page = store.feed().changes_since(
                &with_removals,
                since,
                PageSize { changes: limit.min(PAGE), bytes: PAGE_BYTES },
            );
            let page = page.map_err(Problem::storage)?.map_err(cursor_expired)?;
            for item in &page.entries {
                if item.position > began {
                    latest.insert(item.id, item.position);
                }
                if !selection.live_only || matches!(item.change, lcc_model::Change::Put(_)) {
                    write_line(&mut file, item).map_err(Problem::unavailable)?;
                    note(item);
                    limit -= 1;
                }
            }
            if !page.more || limit == 0 {
                let lines =
                    BufReader::new(ScratchFile::of(file).map_err(Problem::unavailable)?).lines();
                return Ok(Self { cursor: page.cursor, more: page.more, lines, latest });
            }
            since = Some(page.cursor);
        }
    }
}

fn write_line(file: &mut impl Write, item: &FeedEntry) -> io::Result<()> {
    serde_json::to_writer(&mut *file, item)?;
    file.write_all(b"\n")
}

impl Iterator for Listing {
    type Item = io::Result<FeedEntry>;

    fn next(&mut self) -> Option<io::Result<FeedEntry>> {
        let outdated = |item: &FeedEntry| {
            self.latest.get(&item.id).is_some_and(|latest| *latest > item.position)
        };
        let mut items = self.lines.by_ref().map(|line| Ok(serde_json::from_str(&line?)?));
        items.find(|item| !item.as_ref().is_ok_and(outdated))
    }
}
