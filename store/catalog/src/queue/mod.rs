//! The queue of URLs to fetch: absorbing notices into it, reading its heads for the scheduler, and
//! committing what came of each fetch.

mod absorb;
mod commit;
pub(crate) mod failures;
pub(crate) mod head;
mod holds;
mod intakes;
pub(crate) mod lanes;
mod merge;
mod notices;
pub(crate) mod pauses;
mod pings;
mod robots_due;
pub(crate) mod robots_files;
mod set_number;
pub(crate) mod spools;
mod status;
mod sweep;
mod witnesses;
mod write;

use crate::database::handles;

pub use absorb::Absorbed;
pub use commit::{FetchedVersion, Outcome, Retry};
pub use head::{Job, KnownVersion, Lane, QueueHead};
pub use holds::{Confirmed, Hold, Outage};
pub use intakes::{Beat, INTAKE_TRUSTED_FOR, Receipt, SetOrder};
pub use pauses::{Pause, Pauses};
pub use pings::PingsHandle;
pub use robots_files::RobotsFile;
pub use set_number::SetNumber;
pub use spools::{ReplayProgress, SpoolReport, SpoolsHandle};
pub use status::{QueueStatusHandle, QueueVitals, ViewState};
pub use sweep::SweepPosition;
pub use write::QueueTx;

handles! {
    /// The queue manager's handle. It reads the queue's heads, and writes through a [`QueueTx`].
    pub struct QueueHandle;
}
