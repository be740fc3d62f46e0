//! How many of a provider's jobs are read into memory at a time.
//!
//! A long head lasts over a commit, but lets commits grow, and a small set has to wait behind them.

/// The number of jobs that the providers with work share evenly, and that *refills* may take besides.
const JOBS: usize = 16_384;
const LONGEST: usize = 4096;

/// What the heads in memory have taken. A refill is a head that follows one that was used up, so its
/// provider is getting on, however many others wait for their sites.
#[derive(Debug, Clone, Copy, Default)]
pub struct HeadBudget {
    pub providers: usize,
    /// The jobs that the present refills came with.
    pub refilled: usize,
}

impl HeadBudget {
    /// The size of a provider's first head, if it has just sent so many URLs.
    pub fn size(&self, noticed: usize) -> usize {
        self.share().min(noticed.clamp(256, LONGEST))
    }

    /// The size of a refill of up to `wanted` jobs, which is then counted.
    pub fn refill(&mut self, wanted: usize) -> usize {
        let spare = JOBS.saturating_sub(self.refilled) / 4;
        let size = self.share().max(spare).min(wanted).min(LONGEST);
        self.refilled += size;
        size
    }

    fn share(&self) -> usize {
        (JOBS / self.providers.max(1)).max(4)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_crowd_does_not_shorten_a_refill_and_all_refills_stay_within_the_budget() {
        let mut budget = HeadBudget { providers: 4000, refilled: 0 };
        assert_eq!((budget.size(usize::MAX), budget.refill(usize::MAX)), (4, 4096));
        let others: usize = (1..4000).map(|_| budget.refill(usize::MAX)).sum();
        assert!(4096 + others <= 2 * JOBS, "{others}");
    }
}
