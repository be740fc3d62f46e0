//! The workers of one process, and which of them gets the next job.

use std::collections::{BTreeMap, HashSet};
use std::sync::Arc;

use lcc_bot::{Bot, Failure, Fetch, Request, Robots};
use lcc_model::{Machine, Origin};
use parking_lot::Mutex;
use tokio::sync::{Notify, watch};

use crate::remote::Remote;
use crate::task::{Task, TaskResult};

/// A task fails once this many workers were lost while they had it, since it may be the cause.
const MAX_WORKERS_LOST: u32 = 5;
/// How many sites are remembered that a worker may not reach.
const MAX_REFUSED: usize = 1000;

/// The workers among which this process shares its jobs. Clones share them.
#[derive(Clone)]
pub struct Pool(Arc<Shared>);

struct Shared {
    id: String,
    workers: Mutex<BTreeMap<u64, Worker>>,
    /// The sum of [`Worker::capacity`] over the workers.
    capacity: watch::Sender<usize>,
    slot_freed: Notify,
}

struct Worker {
    kind: Kind,
    /// Its slots and the machines below it, as it last reported them.
    machine: Machine,
    /// The jobs that it has now.
    assigned: u64,
    /// Sites whose address it has refused. It gets their jobs only when no other is free.
    refused: HashSet<Origin>,
}

#[derive(Clone)]
enum Kind {
    Local(Bot),
    Remote(Remote),
}

impl Worker {
    /// How many jobs it may have at once. A worker in another process gets a quarter more than it
    /// can run, so that its next job is there when one ends.
    fn capacity(&self) -> u64 {
        match self.kind {
            Kind::Local(_) => self.machine.slots,
            Kind::Remote(_) => self.machine.slots + self.machine.slots.div_ceil(4),
        }
    }
}

/// Keeps a remote worker in the pool, until it is dropped.
pub(crate) struct WorkerGuard {
    pool: Pool,
    number: u64,
}

/// One job's share of a worker's capacity, which is given back when this is dropped.
struct Reservation<'a> {
    pool: &'a Pool,
    number: u64,
    kind: Kind,
}

impl Pool {
    /// `id` names this machine in the status. With `local`, it has a robot with so many slots.
    pub fn new(id: String, local: Option<(Bot, u64)>) -> Self {
        let pool = Self(Arc::new(Shared {
            id,
            workers: Mutex::default(),
            capacity: watch::Sender::new(0),
            slot_freed: Notify::new(),
        }));
        if let Some((bot, slots)) = local {
            let worker = Worker {
                kind: Kind::Local(bot),
                machine: Machine { slots, ..Machine::default() },
                assigned: 0,
                refused: HashSet::new(),
            };
            pool.change(|workers| workers.insert(0, worker));
        }
        pool
    }

    /// How many jobs it takes at once. It changes as robots come and go.
    pub fn capacity(&self) -> watch::Receiver<usize> {
        self.0.capacity.subscribe()
    }

    /// This machine and those below it, for the status.
    pub fn tree(&self) -> Machine {
        let workers = self.0.workers.lock();
        let remote = workers.values().filter(|worker| matches!(worker.kind, Kind::Remote(_)));
        Machine {
            id: self.0.id.clone(),
            slots: workers.values().map(|worker| worker.machine.slots).sum(),
            busy: workers.values().map(|worker| worker.assigned.min(worker.machine.slots)).sum(),
            below: remote.map(|worker| worker.machine.clone()).collect(),
        }
    }

    /// Fetches a URL on one of the workers. If there is none, it waits for one to connect.
    pub async fn fetch(&self, request: Request) -> Fetch {
        let TaskResult::Fetch(fetch) = self.run_eventually(&Task::Fetch(request)).await else {
            unreachable!("a fetch is answered by a fetch")
        };
        fetch
    }

    /// Like [`Self::fetch`], for the robots.txt of `origin`.
    pub async fn robots(&self, origin: &Origin) -> Result<Robots, Failure> {
        let TaskResult::Robots(result) = self.run_eventually(&Task::Robots(origin.clone())).await
        else {
            unreachable!("a request for robots.txt is answered by its rules")
        };
        result
    }

    /// Changes the workers, publishes the new capacity, and wakes the tasks that wait for a slot.
    fn change<T>(&self, change: impl FnOnce(&mut BTreeMap<u64, Worker>) -> T) {
        let mut workers = self.0.workers.lock();
        change(&mut workers);
        let capacity = workers.values().map(Worker::capacity).sum::<u64>() as usize;
        self.0.capacity.send_if_modified(|known| std::mem::replace(known, capacity) != capacity);
        self.0.slot_freed.notify_waiters();
    }

    pub(crate) fn admit(&self, remote: Remote, machine: Machine) -> WorkerGuard {
        let number = rand::random::<u64>().max(1);
        self.change(|workers| {
            workers.insert(
                number,
                Worker {
                    kind: Kind::Remote(remote),
                    machine,
                    assigned: 0,
                    refused: HashSet::new(),
                },
            )
        });
        WorkerGuard { pool: self.clone(), number }
    }

    /// Runs a task on the least busy worker, and on another if that one dies or may not reach the
    /// site. `None` if the pool has no workers.
    pub(crate) async fn run(&self, task: &Task) -> Option<TaskResult> {
        let (origin, mut refusers, mut refusal, mut lost) =
            (task.origin(), HashSet::new(), None, 0);
        while lost < MAX_WORKERS_LOST {
            let Some(reservation) = self.reserve(&origin, &refusers).await else { return refusal };
            let done = match (&reservation.kind, task) {
                (Kind::Local(bot), Task::Fetch(request)) => {
                    Some(TaskResult::Fetch(bot.fetch(request).await))
                }
                (Kind::Local(bot), Task::Robots(origin)) => {
                    Some(TaskResult::Robots(bot.robots(origin).await))
                }
                (Kind::Remote(remote), task) => remote.run(task).await,
            };
            match done {
                Some(done) if done.is_refused_address() => {
                    reservation.note_refusal(&origin);
                    refusers.insert(reservation.number);
                    refusal = Some(done);
                }
                Some(done) => return Some(done),
                None => lost += 1,
            }
        }
        Some(task.failed(Failure::Scratch(format!(
            "{MAX_WORKERS_LOST} robots in a row were lost with this job"
        ))))
    }

    /// Like [`Self::run`], but waits for a worker to come.
    async fn run_eventually(&self, task: &Task) -> TaskResult {
        loop {
            if let Some(done) = self.run(task).await {
                return done;
            }
            // The pool holds the sender, so this cannot fail.
            self.capacity().wait_for(|capacity| *capacity > 0).await.ok();
        }
    }

    /// Waits for a free slot, and takes it on the least busy worker that is not `excluded`. `None` if
    /// no such worker has any capacity.
    async fn reserve(&self, origin: &Origin, excluded: &HashSet<u64>) -> Option<Reservation<'_>> {
        loop {
            let freed = self.0.slot_freed.notified();
            {
                let mut workers = self.0.workers.lock();
                let able = workers
                    .iter_mut()
                    .filter(|(number, it)| it.capacity() > 0 && !excluded.contains(number));
                let (number, worker) = able.min_by_key(|(_, it)| {
                    let load = (it.assigned << 20) / it.machine.slots;
                    (it.assigned >= it.capacity(), it.refused.contains(origin), load)
                })?;
                if worker.assigned < worker.capacity() {
                    worker.assigned += 1;
                    return Some(Reservation {
                        pool: self,
                        number: *number,
                        kind: worker.kind.clone(),
                    });
                }
            }
            freed.await;
        }
    }
}

impl Reservation<'_> {
    fn note_refusal(&self, origin: &Origin) {
        if let Some(Worker { refused, .. }) = self.pool.0.workers.lock().get_mut(&self.number) {
            if refused.len() >= MAX_REFUSED {
                refused.clear();
            }
            refused.insert(origin.clone());
        }
    }
}

impl WorkerGuard {
    /// Records what the worker has reported about itself.
    pub fn update(&self, machine: Machine) {
        self.pool.change(|workers| {
            if let Some(worker) = workers.get_mut(&self.number) {
                worker.machine = machine;
            }
        });
    }
}

impl Drop for WorkerGuard {
    fn drop(&mut self) {
        self.pool.change(|workers| workers.remove(&self.number));
    }
}

impl Drop for Reservation<'_> {
    fn drop(&mut self) {
        let Shared { workers, slot_freed, .. } = &*self.pool.0;
        workers.lock().entry(self.number).and_modify(|worker| worker.assigned -= 1);
        // Not every task that waits can use this worker.
        slot_freed.notify_waiters();
    }
}
