//! One job's dealings with its workers: greet them, send each its shares once, and wait for just
//! enough good answers.

use std::collections::HashMap;
use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use futures_util::future::LocalBoxFuture;
use futures_util::stream::FuturesUnordered;
use futures_util::{FutureExt, StreamExt};
use sdmm_algebra::Matrix;
use sdmm_phases::online::ShareStream;
use serde::Serialize;
use tokio::time::{Instant, timeout_at};

use super::feed::{Feed, Meter, feeds};
use super::link::{Assignment, Greet, Link, Work, WorkerFault};
use crate::Error;
use crate::compute::Compute;

const GREETING_PATIENCE: Duration = Duration::from_secs(10);
/// Once enough workers are ready, or have answered, the others get this long. That finds a worker
/// listed twice before a bundle is spent, and names a liar that happens to come last.
const GRACE: Duration = Duration::from_millis(100);

#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct FaultyWorker {
    pub worker: usize,
    pub address: Option<String>,
    pub reason: String,
}

impl fmt::Display for FaultyWorker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let address =
            self.address.as_ref().map(|address| format!(" ({address})")).unwrap_or_default();
        write!(f, "worker {}{address} {}", self.worker, self.reason)
    }
}

#[derive(Clone, PartialEq)]
enum Stage {
    Greeting,
    Ready,
    Working,
    Answered,
    Failed(String),
}

enum Event {
    Greeted(Vec<u8>),
    Answered(Matrix),
}

pub(super) struct Round {
    pub links: Vec<Link>,
    assignment: Assignment,
    needed: usize,
    compute: Compute,
    meter: Arc<Meter>,
    stages: Vec<Stage>,
    identities: HashMap<Vec<u8>, usize>,
    /// Feed i is taken out once, and only ever for worker i.
    feeds: Vec<Option<Feed>>,
    pending: FuturesUnordered<LocalBoxFuture<'static, (usize, Result<Event, WorkerFault>)>>,
    pub answers: Vec<(usize, Matrix)>,
}

fn actor_failed(_: actix::MailboxError) -> WorkerFault {
    WorkerFault::new("stopped: its actor failed")
}

impl Round {
    pub fn new(
        links: Vec<Link>,
        assignment: Assignment,
        spare: usize,
        compute: Compute,
        meter: Arc<Meter>,
    ) -> Self {
        let greet = |(worker, link): (usize, &Link)| {
            let reply = link.greet.send(Greet(assignment));
            async move { (worker, reply.await.map_err(actor_failed).flatten().map(Event::Greeted)) }
                .boxed_local()
        };
        Self {
            pending: links.iter().enumerate().map(greet).collect(),
            stages: vec![Stage::Greeting; links.len()],
            needed: links.len() - spare,
            links,
            assignment,
            compute,
            meter,
            identities: HashMap::new(),
            feeds: vec![],
            answers: vec![],
        }
    }

    fn count(&self, stage: &Stage) -> usize {
        self.stages.iter().filter(|other| *other == stage).count()
    }

    /// Returns when enough workers have proved who they are and taken the job.
    pub async fn gather(&mut self, timeout: Duration) -> Result<(), Error> {
        self.wait_for(Stage::Ready, Instant::now() + timeout.min(GREETING_PATIENCE)).await
    }

    /// Returns when enough answers have passed their checks.
    pub async fn work(
        &mut self,
        streams: Vec<ShareStream>,
        timeout: Duration,
    ) -> Result<(), Error> {
        self.feeds = feeds(streams, &self.compute, &self.meter).into_iter().map(Some).collect();
        (0..self.links.len()).for_each(|worker| self.start_if_ready(worker));
        let outcome = self.wait_for(Stage::Answered, Instant::now() + timeout).await;
        self.feeds.clear();
        outcome
    }

    async fn wait_for(&mut self, goal: Stage, mut deadline: Instant) -> Result<(), Error> {
        let mut timed_out = true;
        while let Ok(Some((worker, event))) = timeout_at(deadline, self.pending.next()).await {
            self.record(worker, event)?;
            let failed =
                self.stages.iter().filter(|stage| matches!(stage, Stage::Failed(_))).count();
            if self.count(&goal) >= self.needed || self.links.len() - failed < self.needed {
                (deadline, timed_out) = (deadline.min(Instant::now() + GRACE), false);
            }
        }
        if self.count(&goal) >= self.needed {
            return Ok(());
        }
        let mut faulty = self.faulty();
        let silent = if timed_out {
            "did not answer before the deadline"
        } else {
            "had not answered when the job failed"
        };
        // Of those still at work, only a deadline shows which are at fault.
        faulty.extend(
            self.late().into_iter().filter(|_| timed_out).map(|worker| self.blame(worker, silent)),
        );
        faulty.sort_by_key(|faulty| faulty.worker);
        let spare = self.links.len() - self.needed;
        let cost = if goal == Stage::Ready {
            "no share was sent and no bundle spent"
        } else {
            "its bundle is spent"
        };
        let summary = format!(
            "the job failed, and {cost}: {} of {} workers failed, with {spare} spare; mend them, or raise \
             --spare{}",
            faulty.len(),
            self.links.len(),
            if timed_out { " or --timeout" } else { "" },
        );
        Err(Error::Workers { summary, faulty })
    }

    fn record(&mut self, worker: usize, event: Result<Event, WorkerFault>) -> Result<(), Error> {
        match event {
            Err(fault) => self.stages[worker] = Stage::Failed(fault.to_string()),
            Ok(Event::Greeted(identity)) => {
                if let Some(twin) = self.identities.insert(identity, worker) {
                    return Err(crate::net::listed_twice(
                        twin.min(worker),
                        twin.max(worker),
                        "they are one process",
                    ));
                }
                self.stages[worker] = Stage::Ready;
                self.start_if_ready(worker);
            }
            Ok(Event::Answered(answer)) => {
                self.stages[worker] = Stage::Answered;
                self.answers.push((worker, answer));
                if let Some(progress) = &self.meter.progress {
                    progress("waiting for answers", self.answers.len() as u64, self.needed as u64);
                }
            }
        }
        Ok(())
    }

    fn start_if_ready(&mut self, worker: usize) {
        let slot = self.feeds.get_mut(worker).filter(|_| self.stages[worker] == Stage::Ready);
        let Some(Feed { shares, mut check }) = slot.and_then(Option::take) else { return };
        self.stages[worker] = Stage::Working;
        let reply =
            self.links[worker].work.send(Work { assignment: self.assignment, shares, hold: None });
        let compute = self.compute.clone();
        let checked = async move {
            let answer = reply.await.map_err(actor_failed)??;
            let check = check
                .try_recv()
                .map_err(|_| WorkerFault::new("answered before it had its shares"))?;
            let accepted =
                compute.run("User", move || check.accepts(&answer).then_some(answer)).await;
            let accepted = accepted
                .map_err(|error| WorkerFault::new(format!("could not be checked: {error}")))?;
            accepted.map(Event::Answered).ok_or_else(|| WorkerFault::new("gave a wrong answer"))
        };
        self.pending.push(checked.map(move |event| (worker, event)).boxed_local());
    }

    fn blame(&self, worker: usize, reason: &str) -> FaultyWorker {
        FaultyWorker { worker, address: self.links[worker].address.clone(), reason: reason.into() }
    }

    pub fn faulty(&self) -> Vec<FaultyWorker> {
        let blame = |(worker, stage): (usize, &Stage)| match stage {
            Stage::Failed(reason) => Some(self.blame(worker, reason)),
            Stage::Greeting => Some(self.blame(worker, "did not answer the greeting in time")),
            Stage::Ready | Stage::Working | Stage::Answered => None,
        };
        self.stages.iter().enumerate().filter_map(blame).collect()
    }

    /// Those that took their shares and have not answered yet.
    pub fn late(&self) -> Vec<usize> {
        (0..self.links.len()).filter(|&worker| self.stages[worker] == Stage::Working).collect()
    }
}
