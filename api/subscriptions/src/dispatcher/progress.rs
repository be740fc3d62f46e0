//! What each outcome means for a subscription's progress. No I/O and no clock.

use std::time::Duration;

use jiff::Timestamp;
use lcc_catalog::{Cursors, DeliveryProgress};
use lcc_io::Backoff;
use lcc_model::Channel;
use lcc_model::text::{excerpt, printable};

/// The progress after a page that was delivered, or that held nothing.
pub fn passed(before: DeliveryProgress, cursor: Cursors, more: bool) -> DeliveryProgress {
    DeliveryProgress {
        cursor,
        baseline: more.then(|| before.baseline.unwrap_or(before.cursor)),
        // The rest of a round does not wait for another interval.
        due_at: before.due_at.filter(|_| more),
        delivered_at: before.delivered_at,
        ..DeliveryProgress::default()
    }
}

/// The progress after a failed delivery, which is to be tried again at `due_at`.
pub fn failed(before: DeliveryProgress, why: &str, due_at: Timestamp) -> DeliveryProgress {
    DeliveryProgress {
        due_at: Some(due_at),
        failures: before.failures.saturating_add(1),
        error: Some(printable(&excerpt(why, 500)).into_owned()),
        ..before
    }
}

/// The progress after the cursor has expired. Removals may have been missed, so the subscriber is
/// told, and given everything again.
pub fn expired(before: DeliveryProgress) -> DeliveryProgress {
    DeliveryProgress { cursor: Cursors::default(), baseline: None, resync: true, ..before }
}

/// True if a page must be delivered even when it is empty, because it begins or ends a listing of
/// everything. A webhook drops what that listing leaves out, so it has to hear of the end too.
pub fn marks_a_new_start(before: &DeliveryProgress, channel: Channel, more: bool) -> bool {
    let began_anew = before.baseline.as_ref().is_some_and(|start| start.0.is_empty());
    before.resync || (channel == Channel::Webhook && began_anew && !more)
}

/// The wait before the next attempt, after `failures` failures in a row. The subscriber's
/// `Retry-After` may lengthen it, up to the limit. `jitter` is a factor of at most 1.
pub fn retry_wait(
    backoff: Backoff,
    failures: u32,
    retry_after: Option<Duration>,
    jitter: f64,
) -> Duration {
    backoff.after(failures).mul_f64(jitter).max(retry_after.unwrap_or_default()).min(backoff.max)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn at(position: u64) -> Cursors {
        format!("0000000000000001-{position}").parse().unwrap()
    }

    #[test]
    fn a_round_of_several_pages_keeps_its_baseline_and_waits_only_once() {
        let due_at = Some(Timestamp::UNIX_EPOCH);
        let start =
            DeliveryProgress { cursor: at(1), due_at, failures: 3, ..DeliveryProgress::default() };
        let midway = passed(passed(start, at(2), true), at(3), true);
        assert_eq!(
            midway,
            DeliveryProgress {
                cursor: at(3),
                baseline: Some(at(1)),
                due_at,
                ..DeliveryProgress::default()
            }
        );
        assert_eq!(
            passed(midway, at(4), false),
            DeliveryProgress { cursor: at(4), ..DeliveryProgress::default() }
        );
    }

    #[test]
    fn a_webhook_hears_of_both_ends_of_a_new_start() {
        let marks = |before: &DeliveryProgress| {
            [true, false].map(|more| marks_a_new_start(before, Channel::Webhook, more))
        };
        let begun = expired(DeliveryProgress { cursor: at(9), ..DeliveryProgress::default() });
        let midway = passed(begun.clone(), at(2), true);
        let ended = passed(midway.clone(), at(3), false);
        let later = passed(ended.clone(), at(4), true);
        let expected = [[true, true], [false, true], [false, false], [false, false]];
        assert_eq!([&begun, &midway, &ended, &later].map(marks), expected);
    }

    #[test]
    fn the_back_off_doubles_up_to_its_limit_and_heeds_retry_after() {
        let seconds = Duration::from_secs;
        let backoff = Backoff::new(seconds(30), seconds(3600));
        let waits = [1, 2, 7, 8, u32::MAX]
            .map(|failures| retry_wait(backoff, failures, None, 1.0).as_secs());
        assert_eq!(waits, [30, 60, 1920, 3600, 3600]);
        let asked =
            [1, 100, 9999].map(|wait| retry_wait(backoff, 1, Some(seconds(wait)), 0.5).as_secs());
        assert_eq!(asked, [15, 100, 3600]);
    }
}
