//! The time limits and the pace of one visit.

use std::{pin::Pin, time::Duration};

use lcc_model::units;
use tokio::time::{Instant, Sleep, sleep, sleep_until};

use crate::{Failure, Pace};

/// Bounds the whole of a visit and each silence in it, and keeps it to its bandwidth.
pub struct Deadline {
    /// One timer serves every wait, since moving it later takes no lock.
    timer: Pin<Box<Sleep>>,
    end: Instant,
    /// The time that the whole visit may take.
    total: Duration,
    /// What a message calls `total`.
    total_name: &'static str,
    /// The time that one step may take.
    idle: Duration,
    /// The bandwidth limit, and when it began to count.
    pace: Option<(Pace, Instant)>,
}

impl Deadline {
    pub fn new(total: Duration, total_name: &'static str, idle: Duration) -> Self {
        let end = Instant::now() + total;
        Self { timer: Box::pin(sleep(idle)), end, total, total_name, idle, pace: None }
    }

    pub fn paced(self, pace: Option<Pace>) -> Self {
        Self { pace: pace.map(|pace| (pace, Instant::now())), ..self }
    }

    /// Runs one step, unless the site stays silent or the time is used up. The error says which.
    pub async fn limit<T>(&mut self, step: impl Future<Output = T>) -> Result<T, Expired> {
        let now = Instant::now();
        if now < self.end {
            self.timer.as_mut().reset(self.end.min(now + self.idle));
            tokio::select! {
                biased;
                output = step => return Ok(output),
                () = &mut self.timer => {}
            }
        }
        Err(Expired(if now + self.idle < self.end {
            format!("no answer within fetch.idle_timeout, which is {}", units::duration(self.idle))
        } else {
            let total = units::duration(self.total);
            format!("not finished within {}, which is {total}", self.total_name)
        }))
    }

    /// Waits until the pace allows `wire_bytes` to have been read.
    pub async fn keep_pace(&mut self, wire_bytes: u64) {
        let Some((pace, start)) = self.pace else { return };
        let owed = wire_bytes.saturating_sub(pace.credit) as f64;
        let due = start + Duration::from_secs_f64(owed / pace.bytes_per_second.max(1) as f64);
        let now = Instant::now();
        if due > now {
            sleep_until(due).await;
            self.end += now.elapsed();
        }
    }
}

/// A time limit was reached. The text says which.
pub struct Expired(pub String);

impl From<Expired> for Failure {
    fn from(expired: Expired) -> Self {
        Self::TimedOut(expired.0)
    }
}
