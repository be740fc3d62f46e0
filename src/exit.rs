//! Exit statuses, and errors that carry one.

use std::{fmt, process::ExitCode};

/// The program's exit status.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Exit {
    Done = 0,
    Failed = 1,
    /// A flag or a setting is wrong.
    Usage = 2,
    /// Done, but some URLs were rejected or failed.
    Partly = 3,
    /// A temporary failure: `EX_TEMPFAIL` of `sysexits.h`.
    TryLater = 75,
}

/// An error that asks for a status other than 1.
#[derive(Debug)]
struct WithExit(Exit, anyhow::Error);

impl Exit {
    /// Makes `error` end the program with this status.
    pub fn because(self, error: impl Into<anyhow::Error>) -> anyhow::Error {
        WithExit(self, error.into()).into()
    }

    /// The status that [`Self::because`] attached to `error`, or else [`Self::Failed`].
    pub fn of(error: &anyhow::Error) -> Self {
        error.downcast_ref::<WithExit>().map_or(Self::Failed, |error| error.0)
    }
}

impl From<Exit> for ExitCode {
    fn from(exit: Exit) -> Self {
        Self::from(exit as u8)
    }
}

impl fmt::Display for WithExit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:#}", self.1)
    }
}

impl std::error::Error for WithExit {}
