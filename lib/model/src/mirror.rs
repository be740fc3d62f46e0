//! What a mirror says of itself, and what the cache concludes from that.

use std::{fmt, str::FromStr, time::Duration};

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{Invalid, Release, ReleaseId, ReleaseState, Sha256};

crate::checked_text! {
    /// The name by which a mirror reports: 1 to 200 printable bytes.
    MirrorName
}
crate::serde_as_text!(MirrorName);

impl FromStr for MirrorName {
    type Err = Invalid;

    fn from_str(text: &str) -> Result<Self, Invalid> {
        let name = text.trim();
        let fits = (1..=200).contains(&name.len()) && !name.contains(char::is_control);
        fits.then(|| Self(name.into()))
            .ok_or_else(|| Invalid::new(text, "a name of 1 to 200 printable bytes"))
    }
}

/// What a mirror tells the cache about itself.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct MirrorReport {
    pub name: MirrorName,
    /// The release that the mirror serves.
    pub installed: Option<ReleaseId>,
    /// The release that the mirror has downloaded, and is ready to install.
    pub staged: Option<ReleaseId>,
    pub failure: Option<MirrorFailure>,
}

/// A report as it is sent.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct SentReport {
    #[serde(flatten)]
    pub report: MirrorReport,
    /// Without it, the cache cannot tell that two mirrors have one name.
    pub sender: Option<Sender>,
}

/// The process that sends a report.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct Sender {
    /// A hash of its machine and its folder.
    pub place: Sha256,
    /// A hash that is new at each start.
    pub run: Sha256,
    /// True if the cache has taken an earlier report of this run.
    pub has_reported: bool,
}

/// Why a mirror could not stage or install a release.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct MirrorFailure {
    pub release: ReleaseId,
    pub reason: String,
}

impl MirrorReport {
    /// A mirror reports at least this often.
    pub const HEARTBEAT: Duration = Duration::from_secs(20);
    /// One that is silent for this long has missed two reports.
    pub const AWAY_AFTER: Duration = Duration::from_secs(50);

    /// True if the mirror has staged or installed `release`.
    pub fn has(&self, release: ReleaseId) -> bool {
        self.staged == Some(release) || self.installed == Some(release)
    }
}

/// A mirror as the cache knows it: its latest report, and what follows from that.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct Mirror {
    #[serde(flatten)]
    pub report: MirrorReport,
    pub seen_at: Timestamp,
    pub state: MirrorState,
    /// True while several mirrors report under this name. It then counts toward no quorum.
    #[serde(default, skip_serializing_if = "std::ops::Not::not")]
    pub has_namesake: bool,
    /// Its part in the latest rollout, if that has timed out.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub timed_out: Option<TimedOutRollout>,
}

/// A release that lacked its quorum, and whether one mirror is to blame.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct TimedOutRollout {
    pub release: u64,
    pub was_staged: bool,
}

/// What the cache has on record of a mirror.
#[derive(Debug, Clone)]
pub struct KnownMirror {
    pub report: MirrorReport,
    pub seen_at: Timestamp,
    pub has_namesake: bool,
    /// True while it is not known whether it has replaced another of its name, or runs beside it.
    pub is_doubted: bool,
    /// True if it had staged the last release that timed out.
    pub was_in_time: bool,
}

/// How a mirror stands with the provider's releases.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum MirrorState {
    /// The mirror has the installed release, and no other is being staged.
    Current,
    Staging,
    Staged,
    /// The mirror lacks the installed release.
    Behind,
    Failed,
    /// The mirror has missed two reports.
    Away,
}

impl Mirror {
    /// Works out a mirror's state from its record and the provider's `releases`.
    pub fn judge(
        KnownMirror { report, seen_at, has_namesake, was_in_time, .. }: KnownMirror,
        releases: &[Release],
        now: Timestamp,
    ) -> Self {
        let find = |state| releases.iter().find(|it| it.state == state).map(|it| it.id);
        let is_behind =
            find(ReleaseState::Installed).is_some_and(|id| report.installed != Some(id));
        let state = match find(ReleaseState::Staging) {
            _ if now > seen_at + MirrorReport::AWAY_AFTER => MirrorState::Away,
            _ if has_namesake || report.failure.is_some() => MirrorState::Failed,
            _ if is_behind => MirrorState::Behind,
            Some(id) if report.has(id) => MirrorState::Staged,
            Some(_) => MirrorState::Staging,
            None => MirrorState::Current,
        };
        let late = releases.iter().find(|it| it.has_timed_out);
        let timed_out =
            late.map(|it| TimedOutRollout { release: it.number, was_staged: was_in_time });
        Self { report, seen_at, state, has_namesake, timed_out }
    }

    /// Its state in words.
    pub fn describe(&self) -> impl fmt::Display {
        fmt::from_fn(|f| {
            f.write_str(match self.state {
                MirrorState::Current if self.timed_out.is_some() => "unchanged",
                MirrorState::Current => "up to date",
                MirrorState::Staging => "staging",
                MirrorState::Staged => "staged, waiting for the quorum",
                MirrorState::Behind => "behind",
                MirrorState::Failed => "failed",
                MirrorState::Away => "away",
            })?;
            match self.timed_out {
                Some(TimedOutRollout { release, was_staged: true }) => {
                    write!(f, "; it was ready for release {release}, which timed out")?
                }
                Some(TimedOutRollout { release, .. }) => {
                    write!(f, "; it lacked release {release}, which timed out")?
                }
                None => {}
            }
            if self.has_namesake {
                f.write_str(
                    "; two mirrors have this name, so it does not count: give each its own --name",
                )?;
            }
            self.report.failure.iter().try_for_each(|MirrorFailure { release, reason }| {
                write!(f, "; release {}: {reason}", release.number)
            })
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_mirror_is_away_once_it_has_missed_two_reports_whatever_it_said_last() {
        let second = |n| Timestamp::from_second(n).unwrap();
        let release = ReleaseId { number: 1, tag: 0 };
        let failure = Some(MirrorFailure { release, reason: "full".into() });
        let report =
            MirrorReport { name: "a".parse().unwrap(), installed: None, staged: None, failure };
        let known = KnownMirror {
            report,
            seen_at: second(0),
            has_namesake: false,
            is_doubted: false,
            was_in_time: false,
        };
        let at = |now| Mirror::judge(known.clone(), &[], second(now));
        assert_eq!([at(50).state, at(51).state], [MirrorState::Failed, MirrorState::Away]);
        assert_eq!(at(51).describe().to_string(), "away; release 1: full");
    }
}
