//! Starting and stopping the parts of the queue manager.

use std::sync::{Arc, atomic::AtomicUsize, mpsc};

use lcc_botm::Multiplexer;
use lcc_store::{Result, Store, disk::unblock};
use tokio::task::JoinSet;
use tokio_util::sync::CancellationToken;

use crate::driver::Driver;
use crate::scheduler::{Scheduler, head_size};
use crate::writer::{Work, Writer};
use crate::{Config, Queue, chores, clock};

pub struct Manager {
    queue: Queue,
    tasks: JoinSet<()>,
    stop: CancellationToken,
}

impl Manager {
    /// Resumes the queue where it was left.
    pub async fn start(store: Store, robots: Multiplexer, config: Config) -> Result<Self> {
        let mut scheduler = Scheduler::new(config.clone(), robots.slots(), rand::random());
        let (heads, revision) = store
            .run(|store| {
                let (providers, revision) = store.catalog.touched_since(0)?;
                let heads = providers
                    .iter()
                    .map(|id| store.catalog.queue_head(*id, head_size(providers.len())));
                heads.collect::<Result<Vec<_>>>().map(|heads| (heads, revision))
            })
            .await?;
        heads.into_iter().for_each(|head| scheduler.resume(head, clock()));

        let (to_writer, inbox) = mpsc::channel();
        let (to_driver, news) = tokio::sync::mpsc::unbounded_channel();
        let [providers_with_work, fetching]: [Arc<AtomicUsize>; 2] = Default::default();
        let writer = Writer::new(
            store.clone(),
            config.high_water,
            revision,
            to_driver,
            providers_with_work.clone(),
        );
        let driver = Driver {
            scheduler,
            robots,
            writer: to_writer.clone(),
            news,
            providers_with_work,
            fetching: fetching.clone(),
        };

        let (mut tasks, stop) = (JoinSet::new(), CancellationToken::new());
        tasks.spawn(unblock(move || writer.run(&inbox)));
        tasks.spawn(driver.run(stop.clone()));
        chores::start(&mut tasks, &store, &config, &stop);
        let queue = Queue { store, writer: to_writer, high_water: config.high_water, fetching };
        Ok(Self { queue, tasks, stop })
    }

    pub fn queue(&self) -> Queue {
        self.queue.clone()
    }

    /// Resolves if a part ends by itself, which is a fault. The process should then end too.
    pub async fn broken(&mut self) {
        self.tasks.join_next().await;
    }

    /// Drops the requests in flight, and commits the results that have arrived.
    pub async fn stop(mut self) {
        self.signal_stop();
        while self.tasks.join_next().await.is_some() {}
    }

    fn signal_stop(&self) {
        self.stop.cancel();
        self.queue.writer.send(Work::Stop).ok();
    }
}

impl Drop for Manager {
    fn drop(&mut self) {
        self.signal_stop();
    }
}
