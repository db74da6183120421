//! What a worker takes on, what it lets wait, and what it refuses at once.

use std::sync::Arc;
use std::time::Duration;

use sdmm_algebra::{PackedMatrix, available_threads};
use sdmm_schemes::Shape;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, TryAcquireError, watch};
use tokio::time::timeout;
use tonic::Status;

use crate::actors::link::{Assignment, Greet, Task};
use crate::memory;
use crate::net::error::NetError;
use crate::net::transport::status::busy;

pub(super) const MIB: u64 = 1 << 20;

/// What an operator allows a worker's users.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// The most jobs at once.
    pub jobs: u16,
    /// The memory for all jobs together, and so also for one.
    pub memory_mib: u32,
    /// The longest that a user may be silent, or behind the least rate.
    pub idle: Duration,
    /// The longest that a job may take, and that it may wait for its turn before that.
    pub job_time: Duration,
    /// The memory for all placed shares together.
    pub placed_mib: u32,
    /// The part of that which one user may take, if it is not all.
    pub placed_mib_per_user: Option<u32>,
    /// How long a placed share is kept after its last use.
    pub lease: Duration,
}

impl Default for Limits {
    fn default() -> Self {
        let installed_mib = memory::installed() / MIB;
        Self {
            jobs: 16,
            memory_mib: (installed_mib / 2).min(8192) as u32,
            idle: Duration::from_secs(60),
            job_time: Duration::from_secs(3600),
            placed_mib: (installed_mib / 4) as u32,
            placed_mib_per_user: None,
            lease: Duration::from_secs(7 * 24 * 3600),
        }
    }
}

impl Limits {
    pub(super) fn placed_bytes(&self) -> u64 {
        u64::from(self.placed_mib) * MIB
    }

    pub(super) fn placed_bytes_per_user(&self) -> u64 {
        self.placed_mib_per_user.map_or(u64::MAX, |mib| u64::from(mib) * MIB)
    }

    /// Refuses limits under which no job could run.
    pub(super) fn check(&self) -> Result<(), NetError> {
        let sensible = |time: Duration| !time.is_zero() && time.as_secs() <= 365 * 24 * 3600;
        if self.jobs > 0
            && self.memory_mib > 0
            && [self.idle, self.job_time, self.lease].into_iter().all(sensible)
        {
            return Ok(());
        }
        Err(NetError::Limits)
    }
}

/// A worker's job slots and memory. Those who wait for them are served in the order that they came.
pub(super) struct Admission {
    pub limits: Limits,
    jobs: Arc<Semaphore>,
    /// A permit for each MiB.
    memory: Arc<Semaphore>,
    /// Fetches have slots of their own, since a user may need them while holding the last job slot.
    fetches: Arc<Semaphore>,
    /// Each ticket holds a receiver of this, which tells when the last has gone.
    tickets: watch::Sender<()>,
    cores: usize,
}

/// A call's slot and memory, which are given back when this is dropped.
pub(super) struct Ticket {
    /// How many threads the job's memory allows for.
    pub threads: usize,
    _permits: Vec<OwnedSemaphorePermit>,
    _counted: watch::Receiver<()>,
}

/// A bound on what a job takes at its peak. A placed share itself counts against the quota instead.
fn peak_mib(assignment: Assignment, threads: usize) -> u64 {
    const PANELS: f64 = (24 * MIB) as f64;
    const BAND: f64 = (32 * MIB) as f64;
    // Chunks on their way, and the huge pages that they lie in.
    const IN_TRANSIT: f64 = (16 * MIB) as f64;
    let Assignment { task, field, block: Shape { m, n, p } } = assignment;
    if task.is_keeping() {
        return 1;
    }
    let own = assignment.bytes() as f64;
    let threads = threads as f64;
    let [a, b, ab] = [m * n, n * p, m * p].map(|entries| 8.0 * entries as f64);
    let words = a + b + ab;
    let side = m.min(p);
    // Each thread packs panels, unless the product is thin enough to be read in place.
    let panels = if side > 6 { threads * PANELS.min(6.0 * words) } else { 0.0 };
    let strassen = if side.min(n) >= 512 { 0.4 * threads.sqrt() * words } else { 0.0 };
    let partial_sums = if m <= 24 { (threads - 1.0) * ab * field.width() as f64 } else { 0.0 };
    let residues = if field.width() > 1 && side > 8 { words + 6.0 * ab } else { 0.0 };
    // A narrow share is unpacked in bands, unless there are few enough vectors to read it in place.
    let is_unpacked = task != Task::Multiply && PackedMatrix::held_entry_bytes(field) < 8 && p > 24;
    let band = if is_unpacked { a.min(BAND) } else { 0.0 };
    let kernel = panels + strassen + partial_sums + residues + band;
    // The matrices, and a copy that is transposed or that the allocator has not yet given back.
    let peak = 2.0 * own + kernel + IN_TRANSIT.min(3.0 * own);
    (peak.max(3.0 * own) as u64).div_ceil(MIB)
}

fn stopping() -> Status {
    Status::unavailable("the worker is stopping")
}

impl Admission {
    pub fn new(limits: Limits) -> Self {
        let semaphore = |permits: usize| Arc::new(Semaphore::new(permits));
        Self {
            limits,
            jobs: semaphore(limits.jobs.into()),
            memory: semaphore(limits.memory_mib as usize),
            fetches: semaphore(limits.jobs.into()),
            tickets: watch::Sender::new(()),
            cores: available_threads(),
        }
    }

    pub fn free_jobs(&self) -> u64 {
        self.jobs.available_permits() as u64
    }

    pub fn free_memory_bytes(&self) -> u64 {
        self.memory.available_permits() as u64 * MIB
    }

    /// Sets aside a slot and the memory for a job. If others have them, it waits or refuses, as the
    /// greeting says.
    pub async fn admit(&self, greet: &Greet) -> Result<Ticket, Status> {
        let peak = |threads| peak_mib(greet.assignment, threads);
        let limit = self.limits.memory_mib;
        if peak(1) > limit.into() {
            return Err(Status::out_of_range(format!(
                "it is too large: it needs {} MiB and the limit is {limit}; use more workers, or \
                 have its operator raise the limit on memory",
                peak(1)
            )));
        }
        let take = async |permits: &Arc<Semaphore>, count: u32, what: &str| match permits
            .clone()
            .try_acquire_many_owned(count)
        {
            Ok(taken) => Ok(taken),
            Err(TryAcquireError::Closed) => Err(stopping()),
            Err(_) if greet.may_queue => self.wait_for(permits, count, what).await,
            Err(_) => Err(busy(what)),
        };
        let slot = take(&self.jobs, 1, "jobs").await?;
        let fits = |&threads: &usize| peak(threads) <= self.free_memory_bytes() / MIB;
        let threads = (2..=self.cores).rfind(fits).unwrap_or(1);
        let memory = take(&self.memory, peak(threads) as u32, "memory").await?;
        Ok(Ticket { threads, _permits: vec![slot, memory], _counted: self.tickets.subscribe() })
    }

    /// Waits for a slot for a fetch. Nobody holds one while waiting for another worker, so waiting
    /// cannot deadlock.
    pub async fn admit_fetch(&self) -> Result<Ticket, Status> {
        let slot = self.wait_for(&self.fetches, 1, "fetches").await?;
        Ok(Ticket { threads: 1, _permits: vec![slot], _counted: self.tickets.subscribe() })
    }

    async fn wait_for(
        &self,
        permits: &Arc<Semaphore>,
        count: u32,
        what: &str,
    ) -> Result<OwnedSemaphorePermit, Status> {
        let taken = timeout(self.limits.job_time, permits.clone().acquire_many_owned(count)).await;
        taken.map_err(|_| busy(what))?.map_err(|_| stopping())
    }

    /// Refuses every call that waits or is still to come, and returns when the others are over.
    pub async fn close(&self) {
        [&self.jobs, &self.memory, &self.fetches].into_iter().for_each(|permits| permits.close());
        self.tickets.closed().await;
    }
}
