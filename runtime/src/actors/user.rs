//! The User: owns the connections to the workers, and the jobs that are under way.

use std::sync::Arc;
use std::time::Duration;

use actix::{Actor, Addr, AsyncContext, Context, Handler, Message};
use sdmm_algebra::available_threads;
use sdmm_schemes::Shape;
use sdmm_storage::worker_state::Shares;
use tokio::sync::{Semaphore, oneshot};

use super::Party;
use super::dealer::Dealer;
use super::link::{Assignment, Task};
use super::round::Participant;
use super::worker::Worker;
use crate::compute::Compute;
use crate::net::Connections;
use crate::{Error, Job};

/// Workers in this process take turns, so that about this much of their shares exists at once.
pub(crate) const LOCAL_SHARE_BYTES: u64 = 128 << 20;
/// Further errands wait, so that many threads stay under a worker's default limit of 16 jobs. The
/// rest is for calls that a worker has answered and not yet closed.
const ERRANDS_AT_ONCE: usize = 12;
const TIDY_INTERVAL: Duration = Duration::from_secs(30);

pub(crate) struct User {
    pub(super) compute: Compute,
    pub(super) dealer: Addr<Dealer>,
    connections: Connections,
    turns: Arc<Semaphore>,
}

impl Actor for User {
    type Context = Context<Self>;

    fn started(&mut self, context: &mut Context<Self>) {
        context.run_interval(TIDY_INTERVAL, |user, _| user.connections.close_unused());
    }
}

impl Party for User {
    const NAME: &'static str = "User";
}

/// Work for the User. It takes what it needs from the actor as it sets out, and owns that.
pub(crate) trait Errand: Send + 'static {
    type Outcome: Send + 'static;

    fn set_out(
        self,
        user: &mut User,
    ) -> impl Future<Output = Result<Self::Outcome, Error>> + 'static;
}

/// An errand, which is called off if nobody waits for its outcome any more.
pub(crate) struct Undertake<E: Errand>(pub E, pub oneshot::Sender<Result<E::Outcome, Error>>);

impl<E: Errand> Message for Undertake<E> {
    type Result = Result<(), Error>;
}

impl<E: Errand> Handler<Undertake<E>> for User {
    type Result = Result<(), Error>;

    fn handle(
        &mut self,
        Undertake(errand, mut reply): Undertake<E>,
        _: &mut Context<Self>,
    ) -> Self::Result {
        let (work, turns) = (errand.set_out(self), self.turns.clone());
        let work = async move {
            let _turn = turns.acquire().await;
            work.await
        };
        // A task of its own, so that a panic in one job leaves the others running.
        actix::spawn(async move {
            tokio::select! {
                outcome = work => drop(reply.send(outcome)),
                () = reply.closed() => {}
            }
        });
        Ok(())
    }
}

/// Who a job's workers are.
pub(super) struct Crew<'a> {
    pub job: &'a Job,
    pub assignment: Assignment,
    /// How many shares there are.
    pub count: usize,
    /// Where workers in this process keep placed shares.
    pub kept: Option<&'a Arc<Shares>>,
}

impl User {
    pub fn new(compute: Compute, dealer: Addr<Dealer>) -> Self {
        let turns = Arc::new(Semaphore::new(ERRANDS_AT_ONCE));
        Self { compute, dealer, connections: Connections::default(), turns }
    }

    /// A worker for each share, and the rest of the cluster in reserve.
    pub(super) fn anyone(&mut self, crew: &Crew) -> Vec<Participant> {
        let listed = crew.job.cluster.as_ref().map_or(crew.count, |cluster| cluster.pool().size);
        self.these(
            crew,
            (0..listed).map(|number| (number, (number < crew.count).then_some(number))),
        )
    }

    /// The workers of these numbers, with the share that is meant for each.
    pub(super) fn these(
        &mut self,
        crew: &Crew,
        seats: impl Iterator<Item = (usize, Option<usize>)>,
    ) -> Vec<Participant> {
        let Crew { job, assignment, count, kept } = *crew;
        if let Some(cluster) = &job.cluster {
            let keep_view = job.keep_views && assignment.task == Task::Multiply;
            let mut link = |number| self.connections.link(cluster, number, keep_view);
            return seats
                .map(|(number, share)| Participant::new(number, link(number), share))
                .collect();
        }
        let cores = available_threads();
        let take_turns = assignment.task == Task::Multiply && !job.keep_views;
        let turns = cores.max((LOCAL_SHARE_BYTES / assignment.bytes()) as usize);
        let turns = take_turns.then(|| Arc::new(Semaphore::new(turns)));
        let start = |(number, share): (usize, _)| {
            let worker = Worker::in_process(number, self.compute.clone())
                // A few workers would leave cores idle, unless each can use all of them.
                .threads(if count < 4 * cores { cores } else { 1 })
                .turns(turns.clone())
                .behaviour(job.behaviours.get(&number).copied().unwrap_or_default())
                .keep_view(job.keep_views && assignment.task == Task::Multiply)
                .shares(kept.cloned());
            Participant::new(number, worker.link(), share)
        };
        seats.map(start).collect()
    }
}

impl Crew<'_> {
    /// The job's own or else a minute, plus the time for all the work on one slow core and all
    /// the bytes at 1 MB/s, plus up to an hour for one worker's bytes at 4 kB/s. A worker that has
    /// vanished is noticed far sooner, by its connection.
    pub fn timeout(&self) -> Duration {
        let Assignment { field, block: Shape { m, n, p }, .. } = self.assignment;
        let work = m as f64 * n as f64 * p as f64 * field.width().pow(2) as f64;
        let each = work / 1e8 + self.assignment.bytes() as f64 / 1e6;
        let slow_link = (self.assignment.bytes() as f64 / 4e3).min(3600.0);
        let default =
            || Duration::from_secs_f64((60.0 + slow_link + self.count as f64 * each).min(1e9));
        self.job.timeout.unwrap_or_else(default)
    }
}
