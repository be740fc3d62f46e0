//! Results on their way to the writer. They go in batches, to share a wake-up and a sync.

use std::sync::mpsc;
use std::time::{Duration, Instant};

use lcc_catalog::Lease;

use crate::multiplexer::Parcel;
use crate::work::{Scheduled, Work};

/// How long a result may wait for others, while more are coming.
const LINGER: Duration = Duration::from_millis(20);
/// A batch of this many makes the next wait for [`BUSY_LINGER`]. A commit writes each index page
/// that it touches, so larger ones write less in all.
const BUSY_BATCH: usize = 16;
const BUSY_LINGER: Duration = Duration::from_millis(100);
/// How long the batch stays hurried after a small set. Such a set waits behind the commit in
/// progress, and so does its result. So while the batch is hurried, long queues commit less often,
/// and a provider that has finished commits on its own.
const HURRY: Duration = Duration::from_millis(100);
const HURRIED_LINGER: Duration = Duration::from_millis(60);
/// A batch whose bodies take this much is sent at once.
const MAX_BYTES: usize = 8 << 20;

/// The scheduler's work that has yet to be sent to the writer. Dropping it sends what is left, and
/// stops the writer.
pub struct Batch {
    writer: mpsc::Sender<Work>,
    /// Whose work this is. `None` while this process leases nothing.
    lease: Option<Lease>,
    work: Vec<Scheduled>,
    bytes: usize,
    due: Option<Instant>,
    hurried_until: Instant,
    was_busy: bool,
}

impl Batch {
    pub fn new(writer: mpsc::Sender<Work>, lease: Option<Lease>) -> Self {
        Self {
            writer,
            lease,
            work: Vec::new(),
            bytes: 0,
            due: None,
            hurried_until: Instant::now(),
            was_busy: false,
        }
    }

    pub fn lease(&self) -> Option<Lease> {
        self.lease
    }

    /// Starts to collect for `member`, and drops the work of the previous one.
    pub fn begin_lease(&mut self, lease: Option<Lease>) {
        (self.lease, self.work, self.bytes, self.due) = (lease, Vec::new(), 0, None);
    }

    /// Records that a small set has just been committed. See [`HURRY`].
    pub fn hurry(&mut self) {
        self.hurried_until = Instant::now() + HURRY;
    }

    pub fn push(&mut self, work: Scheduled) {
        let (now, provider) = (Instant::now(), work.provider());
        let hurried = now < self.hurried_until;
        let (urgent, bytes) = match &work {
            Scheduled::Conclusion(conclusion, parcel) => {
                (conclusion.urgent, parcel.as_ref().map_or(0, Parcel::weight))
            }
            Scheduled::Load(_) => (!hurried, 0),
            Scheduled::YieldLease(_) => (true, 0),
        };
        self.work.push(work);
        if urgent && hurried {
            let own = self.work.extract_if(.., |work| work.provider() == provider).collect();
            return self.send_to_writer(own);
        }
        self.bytes += bytes;
        let linger = match (urgent || self.bytes >= MAX_BYTES, hurried) {
            (true, _) => Duration::ZERO,
            (false, true) => HURRIED_LINGER,
            (false, false) if self.was_busy => BUSY_LINGER,
            (false, false) => LINGER,
        };
        self.due = Some(self.due.map_or(now + linger, |due| due.min(now + linger)));
    }

    /// Sends the batch if its time has come, and otherwise returns how long that is away.
    pub fn send_if_due(&mut self) -> Option<Duration> {
        let left = self.due?.checked_duration_since(Instant::now()).filter(|left| !left.is_zero());
        if left.is_none() {
            self.send();
        }
        left
    }

    fn send(&mut self) {
        (self.bytes, self.due) = (0, None);
        let work = std::mem::take(&mut self.work);
        self.was_busy = work.len() >= BUSY_BATCH;
        self.send_to_writer(work);
    }

    fn send_to_writer(&self, work: Vec<Scheduled>) {
        // If the writer is gone, so is the sender of its reports, which ends the driver.
        if let Some(lease) = self.lease {
            self.writer.send(Work::Scheduled(lease, work)).ok();
        }
    }
}

impl Drop for Batch {
    fn drop(&mut self) {
        self.send();
        self.writer.send(Work::Stop).ok();
    }
}
