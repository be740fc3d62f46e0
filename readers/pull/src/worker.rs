//! The thread on which a pull does its blocking work.

use std::sync::{Arc, mpsc};

use lcc_io::At;
use tokio::sync::oneshot;

use crate::Error;
use crate::replica::Replica;

/// Runs jobs on the [`Replica`], all on one thread. With a pool of threads, the allocator would
/// keep a copy of the database's cache for every thread that ever filled it.
pub struct Worker {
    pub replica: Arc<Replica>,
    /// The thread's queue. It holds one job at a time, since each is awaited.
    jobs: mpsc::Sender<Box<dyn FnOnce() + Send>>,
}

impl Worker {
    pub fn start(replica: Replica) -> Result<Self, Error> {
        let (jobs, queue) = mpsc::channel::<Box<dyn FnOnce() + Send>>();
        let thread = std::thread::Builder::new().name("pull".into());
        thread
            .spawn(move || queue.into_iter().for_each(|job| job()))
            .at("use", &replica.private)?;
        Ok(Self { replica: replica.into(), jobs })
    }

    /// Runs `work` on the thread, and waits for its result. A panic there becomes an error.
    pub async fn run<T: Send + 'static>(
        &self,
        work: impl FnOnce(&Replica) -> Result<T, Error> + Send + 'static,
    ) -> Result<T, Error> {
        let (replica, (reply, outcome)) = (self.replica.clone(), oneshot::channel());
        let job = move || {
            let outcome = work(&replica);
            // Dropped before the reply is sent, so that dropping the pull next unlocks the folder
            // at once.
            drop(replica);
            // Nobody listens if the pull was dropped meanwhile.
            reply.send(outcome).ok();
        };
        self.jobs.send(Box::new(job)).map_err(|_| Error::crashed())?;
        outcome.await.map_err(|_| Error::crashed())?
    }
}
