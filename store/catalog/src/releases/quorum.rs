//! Deciding whether a release that is staging may be installed.

use jiff::Timestamp;
use lcc_model::{MirrorReport, Release};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum RolloutDecision {
    Wait,
    Install,
    TimeOut,
}

/// What to do with a release that is staging. Every known mirror counts, also one that is away, and
/// one that failed may yet succeed in time.
pub fn decide(release: &Release, mirrors: &[MirrorReport], now: Timestamp) -> RolloutDecision {
    let staged = mirrors.iter().filter(|mirror| mirror.has(release.id)).count();
    if now > release.deadline {
        RolloutDecision::TimeOut
    } else if staged >= release.quorum.of(mirrors.len()) {
        RolloutDecision::Install
    } else {
        RolloutDecision::Wait
    }
}

#[cfg(test)]
mod tests {
    use lcc_model::{ReleaseId, ReleaseState};

    use super::{RolloutDecision::*, *};

    #[test]
    fn a_release_is_installed_once_its_share_of_the_mirrors_has_staged_it_in_time() {
        let second = |n| Timestamp::from_second(n).unwrap();
        let (id, namesake) = (ReleaseId { number: 2, tag: 1 }, ReleaseId { number: 2, tag: 9 });
        for (percent, staged, known, now, expected) in [
            (66, 2, 3, 0, Install),
            (66, 1, 3, 0, Wait),
            (67, 2, 3, 0, Wait),
            (100, 199, 200, 0, Wait),
            (100, 3, 3, 600, Install),
            (100, 3, 3, 601, TimeOut),
            (1, 0, 3, 0, Wait),
            (0, 0, 3, 0, Install),
            (100, 0, 0, 0, Install),
        ] {
            let release = Release {
                id,
                number: id.number,
                made_at: second(0),
                documents: 0,
                bytes: 0,
                waiting: 0,
                state: ReleaseState::Staging,
                quorum: percent.try_into().unwrap(),
                deadline: second(600),
                installed_at: None,
                has_timed_out: false,
            };
            let mirror = |n: u32| MirrorReport {
                name: n.to_string().parse().unwrap(),
                installed: None,
                staged: Some(if n < staged { id } else { namesake }),
                failure: None,
            };
            let mirrors: Vec<_> = (0..known).map(mirror).collect();
            let found = decide(&release, &mirrors, second(now));
            assert_eq!(found, expected, "{staged} of {known} at {percent}%");
        }
    }
}
