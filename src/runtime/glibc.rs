//! Keeps glibc's allocator from holding on to memory that is not in use.
#![expect(unsafe_code, reason = "calls to the C library, which take only numbers")]

use std::{fs::File, os::unix::fs::FileExt, thread, time::Duration};

use lcc_io::bounds::Memory;
use rustix::process::{Resource, getrlimit};

const POLL: Duration = Duration::from_millis(250);
/// How much the process has to grow before its free memory is given back again.
const GROWTH: u64 = 16 << 20;
/// A large process maps each allocation of this size by itself, such as a download's block.
const MAPPED: i32 = 1_000_000;

/// Call it before any other thread is started.
pub fn tune() {
    // Each of its arenas reserves 64 MiB of addresses, and it makes eight for each core.
    if getrlimit(Resource::As).current.is_some() {
        // SAFETY: No other thread is running yet.
        unsafe { libc::mallopt(libc::M_ARENA_MAX, 2) };
    }
    // Without the file or the thread, the process only uses more memory.
    if let Ok(statm) = File::open("/proc/self/statm") {
        thread::Builder::new().spawn(move || trim_while_large(&statm)).ok();
    }
}

/// Gives free memory back whenever a large process has grown. What one thread has freed stays in its
/// arena, where the others cannot use it. Fewer arenas would mend that too, but slow all threads.
fn trim_while_large(statm: &File) -> Option<()> {
    let (mut lowest, mut is_mapping) = (0, false);
    loop {
        thread::sleep(POLL);
        let resident = resident_bytes(statm)?;
        lowest = resident.min(lowest);
        if !is_mapping && resident > Memory::of_all() / 4 {
            // Such blocks leave holes between small allocations. Mapping them is slower, so it begins late.
            // SAFETY: It takes the allocator's lock, and sets only a size.
            unsafe { libc::mallopt(libc::M_MMAP_THRESHOLD, MAPPED) };
            is_mapping = true;
        }
        if resident > (Memory::of_all() / 8).max(lowest + GROWTH) {
            // SAFETY: It locks each arena, and touches only free chunks.
            unsafe { libc::malloc_trim(0) };
            lowest = resident_bytes(statm)?;
        }
    }
}

fn resident_bytes(statm: &File) -> Option<u64> {
    let mut text = [0; 64];
    let length = statm.read_at(&mut text, 0).ok()?;
    let pages: u64 = str::from_utf8(&text[..length]).ok()?.split(' ').nth(1)?.parse().ok()?;
    Some(pages * rustix::param::page_size() as u64)
}
