//! The workers of one process, and which of them gets the next job.

use std::collections::BTreeMap;
use std::sync::Arc;

use lcc_bot::{Bot, Failure, Fetch, Request, Robots};
use lcc_model::{Machine, Origin};
use parking_lot::Mutex;
use tokio::sync::{Notify, watch};

use crate::remote::Remote;
use crate::task::{Done, Task};

/// A job that outlives this many workers may be what ends them.
const MOST_WORKERS_LOST: u32 = 5;

#[derive(Clone)]
pub struct Pool(Arc<Shared>);

struct Shared {
    id: String,
    workers: Mutex<BTreeMap<u64, Worker>>,
    /// Counts the overload too.
    capacity: watch::Sender<usize>,
    seat_freed: Notify,
}

struct Worker {
    kind: Kind,
    /// As it last reported itself.
    machine: Machine,
    given: u64,
}

#[derive(Clone)]
enum Kind {
    Local(Bot),
    Remote(Remote),
}

impl Worker {
    /// A worker in another process gets a quarter more than it can run, so that its next job is
    /// there when one ends.
    fn allowance(&self) -> u64 {
        match self.kind {
            Kind::Local(_) => self.machine.slots,
            Kind::Remote(_) => self.machine.slots + self.machine.slots.div_ceil(4),
        }
    }
}

/// A worker's place in the pool, until it is dropped.
pub(crate) struct Membership(Pool, u64);

/// One job's share of a worker, until it is dropped.
struct Seat<'a>(&'a Pool, u64, Kind);

impl Pool {
    /// `id` names this machine in the status. With `local`, it has a robot with so many slots.
    pub fn new(id: String, local: Option<(Bot, u64)>) -> Self {
        let pool = Self(Arc::new(Shared {
            id,
            workers: Mutex::default(),
            capacity: watch::Sender::new(0),
            seat_freed: Notify::new(),
        }));
        if let Some((bot, slots)) = local {
            let worker = Worker {
                kind: Kind::Local(bot),
                machine: Machine { slots, ..Machine::default() },
                given: 0,
            };
            pool.change(|workers| workers.insert(0, worker));
        }
        pool
    }

    /// How many jobs it takes at once. It changes as robots come and go.
    pub fn capacity(&self) -> watch::Receiver<usize> {
        self.0.capacity.subscribe()
    }

    pub fn tree(&self) -> Machine {
        let workers = self.0.workers.lock();
        let remote = workers.values().filter(|worker| matches!(worker.kind, Kind::Remote(_)));
        Machine {
            id: self.0.id.clone(),
            slots: workers.values().map(|worker| worker.machine.slots).sum(),
            busy: workers.values().map(|worker| worker.given.min(worker.machine.slots)).sum(),
            below: remote.map(|worker| worker.machine.clone()).collect(),
        }
    }

    /// Fetches a URL on one of the workers. If there is none, it waits for one to connect.
    pub async fn fetch(&self, request: Request) -> Fetch {
        let Done::Fetch(fetch) = self.run_eventually(&Task::Fetch(request)).await else {
            unreachable!("a fetch is answered by a fetch")
        };
        fetch
    }

    /// Like [`Self::fetch`], for the robots.txt of `origin`.
    pub async fn robots(&self, origin: &Origin) -> Result<Robots, Failure> {
        let Done::Robots(result) = self.run_eventually(&Task::Robots(origin.clone())).await else {
            unreachable!("a request for robots.txt is answered by its rules")
        };
        result
    }

    fn change<T>(&self, change: impl FnOnce(&mut BTreeMap<u64, Worker>) -> T) {
        let mut workers = self.0.workers.lock();
        change(&mut workers);
        let capacity = workers.values().map(Worker::allowance).sum::<u64>() as usize;
        self.0.capacity.send_if_modified(|known| std::mem::replace(known, capacity) != capacity);
        self.0.seat_freed.notify_waiters();
    }

    pub(crate) fn admit(&self, remote: Remote, machine: Machine) -> Membership {
        let number = rand::random::<u64>().max(1);
        self.change(|workers| {
            workers.insert(number, Worker { kind: Kind::Remote(remote), machine, given: 0 })
        });
        Membership(self.clone(), number)
    }

    /// Runs a task on the least busy worker, and on another if that one dies. `None` if the pool
    /// has no workers.
    pub(crate) async fn run(&self, task: &Task) -> Option<Done> {
        for _ in 0..MOST_WORKERS_LOST {
            let seat = self.seat().await?;
            let done = match (&seat.2, task) {
                (Kind::Local(bot), Task::Fetch(request)) => {
                    Some(Done::Fetch(bot.fetch(request).await))
                }
                (Kind::Local(bot), Task::Robots(origin)) => {
                    Some(Done::Robots(bot.robots(origin).await))
                }
                (Kind::Remote(remote), task) => remote.run(task).await,
            };
            if done.is_some() {
                return done;
            }
        }
        Some(task.failed(Failure::Scratch(format!(
            "{MOST_WORKERS_LOST} robots in a row were lost with this job"
        ))))
    }

    /// Like [`Self::run`], but waits for a worker to come.
    async fn run_eventually(&self, task: &Task) -> Done {
        loop {
            if let Some(done) = self.run(task).await {
                return done;
            }
            // The pool holds the sender, so this cannot fail.
            self.capacity().wait_for(|capacity| *capacity > 0).await.ok();
        }
    }

    async fn seat(&self) -> Option<Seat<'_>> {
        loop {
            let freed = self.0.seat_freed.notified();
            {
                let mut workers = self.0.workers.lock();
                let free =
                    workers.iter_mut().filter(|(_, worker)| worker.given < worker.allowance());
                if let Some((number, worker)) =
                    free.min_by_key(|(_, worker)| (worker.given << 20) / worker.machine.slots)
                {
                    worker.given += 1;
                    return Some(Seat(self, *number, worker.kind.clone()));
                }
                if *self.0.capacity.borrow() == 0 {
                    return None;
                }
            }
            freed.await;
        }
    }
}

impl Membership {
    pub fn report(&self, machine: Machine) {
        self.0.change(|workers| {
            if let Some(worker) = workers.get_mut(&self.1) {
                worker.machine = machine;
            }
        });
    }
}

impl Drop for Membership {
    fn drop(&mut self) {
        self.0.change(|workers| workers.remove(&self.1));
    }
}

impl Drop for Seat<'_> {
    fn drop(&mut self) {
        let Shared { workers, seat_freed, .. } = &*self.0.0;
        workers.lock().entry(self.1).and_modify(|worker| worker.given -= 1);
        seat_freed.notify_one();
    }
}
