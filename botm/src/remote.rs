//! A worker in another process, and the jobs that it has yet to answer.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};

use lcc_bot::{Collector, Failure};
use lcc_model::Hasher;
use parking_lot::Mutex;
use tokio::sync::{mpsc, oneshot};

use crate::link::Frame;
use crate::message;
use crate::task::{Task, TaskResult};

/// A handle for giving jobs to one connection.
#[derive(Clone)]
pub(crate) struct Remote(Arc<Jobs>);

/// What the clones of a [`Remote`] share.
struct Jobs {
    frames: mpsc::Sender<Frame>,
    last_job: AtomicU64,
    /// The unanswered jobs by number. `None` once the connection has ended.
    open: Mutex<Option<HashMap<u64, OpenJob>>>,
}

/// A job that has been sent, and has no result yet.
pub(crate) struct OpenJob {
    pub task: Task,
    /// The part of its body that has arrived. It is taken out while a piece is being added.
    pub body: Option<Result<(Collector, Hasher), Failure>>,
    pub reply: oneshot::Sender<TaskResult>,
}

/// Cancels a job that its caller has stopped waiting for.
struct CancelOnDrop<'a> {
    remote: &'a Remote,
    job: u64,
}

impl Remote {
    pub fn new(frames: mpsc::Sender<Frame>) -> Self {
        let open = Mutex::new(Some(HashMap::new()));
        Self(Arc::new(Jobs { frames, last_job: AtomicU64::new(0), open }))
    }

    /// Sends a task and waits for its result. `None` if the worker died, or gave the job back.
    pub async fn run(&self, task: &Task) -> Option<TaskResult> {
        let (job, (reply, done)) =
            (self.0.last_job.fetch_add(1, Ordering::Relaxed) + 1, oneshot::channel());
        self.0.open.lock().as_mut()?.insert(job, OpenJob { task: task.clone(), body: None, reply });
        let _cancel = CancelOnDrop { remote: self, job };
        self.0.frames.send(message::task(job, task)).await.ok()?;
        done.await.ok()
    }

    pub fn with_job<T>(&self, job: u64, work: impl FnOnce(&mut OpenJob) -> T) -> Option<T> {
        self.0.open.lock().as_mut()?.get_mut(&job).map(work)
    }

    /// Marks the connection as ended. Its open jobs, and any later ones, get no result.
    pub fn close(&self) {
        *self.0.open.lock() = None;
    }

    pub fn close_job(&self, job: u64) -> Option<OpenJob> {
        self.0.open.lock().as_mut()?.remove(&job)
    }
}

impl Drop for CancelOnDrop<'_> {
    fn drop(&mut self) {
        if self.remote.close_job(self.job).is_some() {
            // If this cannot be sent, the job runs to its end and its result is ignored.
            self.remote.0.frames.try_send(message::job_element(self.job, "cancel").into()).ok();
        }
    }
}
