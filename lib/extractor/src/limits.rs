//! How much of the machine the child may use.

use std::time::Duration;

use lcc_markdown::Format;
use serde::{Deserialize, Serialize};

/// The child's claim on the CPU.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub enum Priority {
    /// The same as its parent's.
    Normal,
    /// The lowest: nice 19.
    Background,
}

/// The bounds on the extraction of one document.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
pub struct Limits {
    /// CPU time for any format but PDF. The system counts in whole seconds, so a document may get
    /// up to one more. Only CPU time is held against a document, since a busy machine can starve
    /// the child.
    pub cpu_seconds: u64,
    /// CPU time for a PDF.
    pub pdf_cpu_seconds: u64,
    /// How long to wait for the child by the clock. Passing it is not the document's fault.
    pub wall_time: Duration,
    /// The size of the child's address space, in bytes. Only Linux enforces it.
    pub memory: u64,
    /// The length of the Markdown in bytes, which bounds what the parent has to hold.
    pub markdown: u64,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            cpu_seconds: 10,
            pdf_cpu_seconds: 30,
            wall_time: Duration::from_secs(600),
            memory: 512 << 20,
            markdown: 64 << 20,
        }
    }
}

impl Limits {
    pub(crate) fn cpu_seconds_for(&self, format: Format) -> u64 {
        match format {
            Format::Pdf => self.pdf_cpu_seconds,
            Format::Html | Format::Plain | Format::Markdown => self.cpu_seconds,
        }
    }
}
