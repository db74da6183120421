//! Which workers an operation may use, and the links to them.

use std::cell::RefCell;
use std::collections::HashMap;
use std::rc::Rc;
use std::sync::Arc;
use std::time::Duration;

use sdmm_algebra::available_threads;
use sdmm_schemes::Shape;
use sdmm_storage::worker_state::Shares;
use tokio::sync::Semaphore;

use super::link::{Assignment, Link, Task};
use super::worker::Worker;
use crate::compute::Compute;
use crate::failure::FaultyWorker;
use crate::job::Job;
use crate::net::Connections;

/// Workers in this process take turns, so that about this much of their shares exists at once.
pub(crate) const LOCAL_SHARE_BYTES: u64 = 128 << 20;

/// A worker that keeps a share of a placed matrix.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Seat {
    /// The worker's number in the cluster.
    pub worker: usize,
    /// The number of its share.
    pub share: usize,
}

/// The workers of one operation: a job's cluster, or workers in this process.
#[derive(Clone)]
pub(crate) struct WorkerSelection {
    pub job: Job,
    /// Who keeps which share of the placed matrix. With none, any worker may take any share.
    pub seats: Option<Vec<Seat>>,
    /// Where workers in this process keep their placed shares.
    pub local_shares: Option<Arc<Shares>>,
}

/// How a worker has kept up with this client's jobs. One that lags must not hold each of them up.
#[derive(Clone, Copy, Default)]
pub(super) struct Lag {
    /// Whether the last job that used the worker ended without it. The next then does not wait for it.
    pub is_tardy: bool,
    /// Whether the worker is still at a job that has ended. The next then asks it only if need be.
    pub is_straggling: bool,
}

/// What the User keeps from one operation to the next. Clones share it.
#[derive(Clone)]
pub(crate) struct Contacts {
    pub compute: Compute,
    pub(super) connections: Rc<RefCell<Connections>>,
    /// How each worker has kept up, by its rank.
    pub(super) lags: Rc<RefCell<HashMap<u64, Lag>>>,
    /// A worker that said it knew a bundle after that bundle's job had ended.
    pub(super) late_reporter: Rc<RefCell<Option<FaultyWorker>>>,
}

impl Contacts {
    pub fn new(compute: Compute) -> Self {
        Self {
            compute,
            connections: Rc::default(),
            lags: Rc::default(),
            late_reporter: Rc::default(),
        }
    }
}

impl WorkerSelection {
    /// Any of a job's workers, for shares that are all sent now.
    pub fn of(job: &Job) -> Self {
        Self { job: job.clone(), seats: None, local_shares: None }
    }

    /// Names a worker, with the reason that it is at fault.
    pub fn blame(&self, worker: usize, reason: impl ToString) -> FaultyWorker {
        let address = self.job.cluster.as_ref().map(|cluster| cluster.address(worker).into());
        FaultyWorker { worker, address, reason: reason.to_string() }
    }

    /// A number for a worker on which all its users agree, however their cluster files list it.
    pub(super) fn rank(&self, worker: usize) -> u64 {
        let Some(cluster) = &self.job.cluster else { return worker as u64 };
        // FNV-1a, since the standard hasher may differ from one build to the next.
        let mix = |hash: u64, byte: u8| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
        cluster.name(worker).bytes().fold(0xcbf2_9ce4_8422_2325, mix)
    }

    /// The longest to wait for `count` workers to do an assignment.
    ///
    /// It is the job's own timeout or else a minute, plus the time for all the work on one slow core
    /// and all the bytes at 1 MB/s, plus up to an hour for one worker's bytes at 4 kB/s. A worker that
    /// has vanished is noticed far sooner, by its connection.
    pub fn timeout(&self, assignment: Assignment, count: usize) -> Duration {
        let Assignment { field, block: Shape { m, n, p }, .. } = assignment;
        let work = m as f64 * n as f64 * p as f64 * field.width().pow(2) as f64;
        let each = work / 1e8 + assignment.bytes() as f64 / 1e6;
        let slow_link = (assignment.bytes() as f64 / 4e3).min(3600.0);
        let default = || Duration::from_secs_f64((60.0 + slow_link + count as f64 * each).min(1e9));
        self.job.timeout.unwrap_or_else(default)
    }
}

/// Makes the links of one operation.
pub(super) struct Linker {
    pub selection: WorkerSelection,
    pub contacts: Contacts,
    /// The threads of each worker in this process, and the turns that they take.
    threads: usize,
    turns: Option<Arc<Semaphore>>,
}

impl Linker {
    /// Makes the linker of an operation that `count` workers take part in.
    pub fn new(selection: WorkerSelection, contacts: Contacts, count: usize) -> Self {
        // A few workers would leave cores idle, unless each can use all of them.
        let cores = if selection.job.cluster.is_some() { 1 } else { available_threads() };
        let threads = if count < 4 * cores { cores } else { 1 };
        Self { selection, contacts, threads, turns: None }
    }

    /// Has workers in this process take turns at an assignment whose shares are large.
    pub fn taking_turns_at(mut self, assignment: Assignment) -> Self {
        let job = &self.selection.job;
        if job.cluster.is_none() && assignment.task == Task::Multiply && !job.keep_views {
            let turns = available_threads().max((LOCAL_SHARE_BYTES / assignment.bytes()) as usize);
            self.turns = Some(Arc::new(Semaphore::new(turns)));
        }
        self
    }

    /// Starts the actor that is, or stands for, the worker of this number.
    pub fn link(&self, worker: usize) -> Link {
        let WorkerSelection { job, local_shares, .. } = &self.selection;
        if let Some(cluster) = &job.cluster {
            return self.contacts.connections.borrow_mut().link(cluster, worker, job.keep_views);
        }
        Worker::in_process(worker, self.contacts.compute.clone())
            .threads(self.threads)
            .turns(self.turns.clone())
            .behaviour(job.behaviours.get(&worker).copied().unwrap_or_default())
            .keep_view(job.keep_views)
            .shares(local_shares.clone())
            .link()
    }
}
