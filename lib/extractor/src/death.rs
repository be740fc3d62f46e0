//! Whose fault it is that the child died.

use std::{io, os::unix::process::ExitStatusExt, process::ExitStatus};

use lcc_markdown::Format;
use rustix::process::Signal;

use crate::{Failure, Limits, failure::one_line};

/// How a child ended.
pub(crate) struct Death {
    pub status: ExitStatus,
    /// The end of its standard error. Rust aborts both when memory runs out and when the stack
    /// overflows, and only its message tells which.
    pub last_words: String,
}

impl Death {
    /// The failure of the document that the child was working on. `None` if the child was killed
    /// from outside.
    pub fn blame(&self, format: Format, limits: &Limits) -> Option<Failure> {
        let said = |words| self.last_words.contains(words);
        let crashed = |cause| Some(Failure::Crashed { cause });
        let Some(signal) = self.status.signal() else {
            return crashed(self.status.to_string());
        };
        match Signal::from_named_raw(signal)? {
            Signal::XCPU => Some(Failure::TooSlow { seconds: limits.cpu_seconds_for(format) }),
            Signal::ABORT if said("memory allocation of") => {
                Some(Failure::TooMuchMemory { limit: limits.memory })
            }
            Signal::ABORT if said("overflowed its stack") => crashed("the stack overflows".into()),
            Signal::ABORT
            | Signal::SEGV
            | Signal::BUS
            | Signal::ILL
            | Signal::FPE
            | Signal::TRAP => crashed(self.status.to_string()),
            _ => None,
        }
    }

    /// The error for a death that is no document's fault.
    pub fn into_error(self) -> io::Error {
        let message = format!(
            "the extractor's process ended ({}) {}",
            self.status,
            one_line(&self.last_words)
        );
        io::Error::other(message.trim_end())
    }
}
