//! The scheduler in random months, on a simulated clock. `LCC_SEED` replays one month.
//!
//! - `politeness` has several providers compete, and checks each request against `rules`.
//! - `mishaps` has things go wrong with one site, and checks what becomes of its documents.
//! - `crowds` has many sites that are slow or costly, and checks what the others get.
//! - `catalog` stands in for the catalog in all of them.

mod catalog;
mod crowds;
mod mishaps;
mod politeness;
mod rules;

const DAY: u64 = 86_400;

/// Lives so many months, and returns the sum of what `live` counts in each. `None` after a replay.
fn for_each_month(months: u64, live: fn(u64) -> u64) -> Option<u64> {
    let one = std::env::var("LCC_SEED").ok().map(|seed| seed.parse().unwrap());
    let mut sum = 0;
    for seed in one.map_or(0..months, |seed| seed..seed + 1) {
        let month = std::panic::catch_unwind(|| live(seed));
        sum += month.unwrap_or_else(|_| panic!("replay this month with LCC_SEED={seed}"));
    }
    one.is_none().then_some(sum)
}
