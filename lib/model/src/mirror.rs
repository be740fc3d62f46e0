//! What a mirror says of itself, and what the cache concludes from that.

use std::{fmt, str::FromStr, time::Duration};

use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::{Invalid, Release, ReleaseId, ReleaseState};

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

/// Why a mirror could not stage or install a release.
#[derive(Debug, Clone, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
pub struct MirrorFailure {
    pub release: ReleaseId,
    pub reason: String,
}

impl MirrorReport {
    /// A mirror reports at least this often.
    pub const HEARTBEAT: Duration = Duration::from_secs(20);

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
    /// Works out a mirror's state from its `report` and the provider's `releases`.
    pub fn judge(
        report: MirrorReport,
        seen_at: Timestamp,
        releases: &[Release],
        now: Timestamp,
    ) -> Self {
        let find = |state| releases.iter().find(|it| it.state == state).map(|it| it.id);
        let is_behind =
            find(ReleaseState::Installed).is_some_and(|id| report.installed != Some(id));
        let state = match find(ReleaseState::Staging) {
            _ if now > seen_at + MirrorReport::HEARTBEAT * 5 / 2 => MirrorState::Away,
            _ if report.failure.is_some() => MirrorState::Failed,
            _ if is_behind => MirrorState::Behind,
            Some(id) if report.has(id) => MirrorState::Staged,
            Some(_) => MirrorState::Staging,
            None => MirrorState::Current,
        };
        Self { report, seen_at, state }
    }

    /// Its state in words.
    pub fn describe(&self) -> impl fmt::Display {
        fmt::from_fn(|f| {
            f.write_str(match self.state {
                MirrorState::Current => "up to date",
                MirrorState::Staging => "staging",
                MirrorState::Staged => "staged, waiting for the quorum",
                MirrorState::Behind => "behind",
                MirrorState::Failed => "failed",
                MirrorState::Away => "away",
            })?;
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
        let at = |now| Mirror::judge(report.clone(), second(0), &[], second(now));
        assert_eq!([at(50).state, at(51).state], [MirrorState::Failed, MirrorState::Away]);
        assert_eq!(at(51).describe().to_string(), "away; release 1: full");
    }
}
