//! One job's dealings with its workers: greet them, tell them of its bundle, send each one share
//! once, and wait for just enough good answers.

use std::collections::HashMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};
use std::time::Duration;

use futures_util::future::LocalBoxFuture;
use futures_util::stream::FuturesUnordered;
use futures_util::{FutureExt, StreamExt, TryStreamExt};
use sdmm_algebra::Matrix;
use tokio::sync::Semaphore;
use tokio::time::{Instant, timeout_at};

use super::link::{
    Announce, Answer, Assignment, Chunks, Greet, Greeting, Link, Work, WorkerFault, reply,
};
use crate::compute::Compute;
use crate::failure::{Failure, FaultyWorker, Traffic};
use crate::{Error, Progress};

const GREETING_PATIENCE: Duration = Duration::from_secs(10);
/// Once enough workers are ready, or have answered, the others get this long. That finds a worker
/// listed twice before a bundle is spent, and names a liar that happens to come last.
const GRACE: Duration = Duration::from_millis(100);
/// Those in reserve are greeted when another fails, or has been silent for this long.
const RESERVE_DELAY: Duration = Duration::from_millis(250);
const NO_GREETING: &str = "did not answer the greeting in time";

/// One worker's shares, and what tests and takes its answer.
pub(super) struct Feed {
    pub shares: Chunks,
    pub judge: Box<dyn FnOnce(Matrix) -> Result<(), WorkerFault> + Send>,
}

/// In order of progress.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(super) enum Stage {
    Failed,
    InReserve,
    Greeting,
    Ready,
    Announcing,
    /// It has not seen this job's bundle before.
    Primed,
    Working,
    Answered,
}

pub(super) struct Participant {
    /// Its place in the cluster.
    pub number: usize,
    pub link: Link,
    /// The share that is meant for it or, once it is working, the one that it got.
    pub share: Option<usize>,
    pub stage: Stage,
    /// Whether it is worth a wait once the job could do without it.
    pub is_awaited: bool,
    fault: Option<WorkerFault>,
    entry_bytes: u64,
}

impl Participant {
    /// One with no share of its own is in reserve, and may stand in for any other.
    pub fn new(number: usize, link: Link, share: Option<usize>) -> Self {
        let stage = if share.is_some() { Stage::Greeting } else { Stage::InReserve };
        Self { number, link, share, stage, is_awaited: true, fault: None, entry_bytes: 0 }
    }

    pub fn fail(&mut self, fault: WorkerFault) {
        (self.stage, self.fault) = (Stage::Failed, Some(fault));
    }

    fn owes_greeting(&self) -> bool {
        matches!(self.stage, Stage::Greeting | Stage::Announcing) && self.share.is_some()
    }

    pub fn blame(&self, reason: impl ToString) -> FaultyWorker {
        let address = self.link.address.clone();
        FaultyWorker { worker: self.number, address, reason: reason.to_string() }
    }
}

enum Event {
    Greeted(Greeting),
    Announced(Option<bool>),
    Answered,
}

/// What a round is to achieve.
pub(super) struct Aim {
    pub assignment: Assignment,
    pub shares: usize,
    pub spare: usize,
    pub progress: Option<Progress>,
}

pub(super) struct Round {
    pub candidates: Vec<Participant>,
    pub grace: Duration,
    pub turns: Option<Arc<Semaphore>>,
    /// Workers that cannot tell whether they have seen a bundle before.
    forgetful: Vec<usize>,
    goal: Aim,
    compute: Compute,
    instances: HashMap<Vec<u8>, usize>,
    tag: Option<[u8; 16]>,
    nonce: [u8; 16],
    /// Each is taken out once, for a worker that has had no other.
    feeds: Vec<Option<Feed>>,
    bytes_up: Arc<AtomicU64>,
    pending: FuturesUnordered<LocalBoxFuture<'static, (usize, Result<Event, WorkerFault>)>>,
}

impl Round {
    pub fn new(candidates: Vec<Participant>, goal: Aim, compute: Compute) -> Self {
        let mut round = Self {
            candidates,
            grace: GRACE,
            turns: None,
            forgetful: vec![],
            goal,
            compute,
            instances: HashMap::new(),
            tag: None,
            nonce: [0; 16],
            feeds: vec![],
            bytes_up: Arc::default(),
            pending: FuturesUnordered::new(),
        };
        round.greet(Stage::Greeting);
        round
    }

    /// Returns when enough workers have proved who they are and taken the job.
    pub async fn gather(&mut self, timeout: Duration) -> Result<(), Error> {
        self.wait_for(Stage::Ready, timeout.min(GREETING_PATIENCE)).await
    }

    /// Returns when enough workers have recorded a bundle's tag, and none had seen it before.
    pub async fn announce(&mut self, tag: [u8; 16], timeout: Duration) -> Result<(), Error> {
        self.tag = Some(tag);
        self.nonce.copy_from_slice(&sdmm_phases::offline::system_seed()?[..16]);
        self.wait_for(Stage::Primed, timeout.min(GREETING_PATIENCE)).await
    }

    /// From here on, a worker that is ready gets a share.
    pub fn offer(&mut self, feeds: Vec<Feed>) {
        self.feeds = feeds.into_iter().map(Some).collect();
        self.advance();
    }

    /// Gives up on the workers that have no share yet.
    pub fn close(&mut self) {
        self.feeds.iter_mut().for_each(|feed| *feed = None);
    }

    /// Returns when enough answers have passed their checks.
    pub async fn answers(&mut self, timeout: Duration) -> Result<(), Error> {
        self.wait_for(Stage::Answered, timeout).await
    }

    /// Lets the workers that the job did without finish, so that their connections are kept.
    pub async fn linger(&mut self, time: Duration) {
        let deadline = Instant::now() + time;
        while let Ok(Some((index, event))) = timeout_at(deadline, self.pending.next()).await {
            if self.record(index, event).is_err() {
                return;
            }
            self.advance();
        }
    }

    fn count(&self, stages: impl std::ops::RangeBounds<Stage>) -> usize {
        self.candidates.iter().filter(|candidate| stages.contains(&candidate.stage)).count()
    }

    fn needed(&self) -> usize {
        self.goal.shares - self.goal.spare
    }

    /// How many more workers could still be given a share.
    fn openings(&self) -> usize {
        if self.feeds.is_empty() { self.goal.shares } else { self.feeds.iter().flatten().count() }
    }

    async fn wait_for(&mut self, stage: Stage, time: Duration) -> Result<(), Error> {
        let (mut deadline, mut timed_out) = (Instant::now() + time, true);
        let reserve_time = Instant::now() + RESERVE_DELAY.min(time / 2);
        loop {
            self.advance();
            let (reached, openings) = (self.count(stage..), self.openings());
            let lacks_workers = self.count(Stage::Greeting..Stage::Working) < openings;
            if openings > 0
                && (lacks_workers && self.count(..=Stage::Failed) > 0
                    || Instant::now() >= reserve_time)
            {
                self.greet(Stage::InReserve);
            }
            let possible = self.count(Stage::Working..)
                + self.count(Stage::InReserve..Stage::Working).min(openings);
            let least = if openings > 0 { Stage::Greeting } else { Stage::Working };
            let is_coming =
                |other: &Participant| other.is_awaited && (least..stage).contains(&other.stage);
            if reached >= self.needed() {
                if reached >= self.goal.shares || !self.candidates.iter().any(is_coming) {
                    return Ok(());
                }
                deadline = deadline.min(Instant::now() + self.grace);
            } else if possible < self.needed() {
                (deadline, timed_out) = (deadline.min(Instant::now() + GRACE), false);
            }
            let has_reserve = openings > 0 && self.count(Stage::InReserve..Stage::Greeting) > 0;
            let wake = if has_reserve { reserve_time.min(deadline) } else { deadline };
            match timeout_at(wake, self.pending.next()).await {
                Ok(Some((index, event))) => self.record(index, event)?,
                Err(_) if wake < deadline => {}
                _ if reached >= self.needed() => return Ok(()),
                _ => return Err(self.failure(stage, timed_out).into()),
            }
        }
    }

    fn expect(
        &mut self,
        index: usize,
        stage: Stage,
        event: impl Future<Output = Result<Event, WorkerFault>> + 'static,
    ) {
        self.candidates[index].stage = stage;
        self.pending.push(event.map(move |event| (index, event)).boxed_local());
    }

    fn at(&self, stage: Stage) -> Vec<usize> {
        (0..self.candidates.len()).filter(|&index| self.candidates[index].stage == stage).collect()
    }

    fn greet(&mut self, stage: Stage) {
        for index in self.at(stage) {
            let greeting =
                reply(self.candidates[index].link.greet.send(Greet::new(self.goal.assignment)));
            self.expect(index, Stage::Greeting, greeting.map(|reply| reply.map(Event::Greeted)));
        }
    }

    /// Takes every worker as far as the job has got.
    fn advance(&mut self) {
        for (index, tag) in self.at(Stage::Ready).into_iter().zip(self.tag.into_iter().cycle()) {
            let seen = reply(
                self.candidates[index].link.announce.send(Announce { tag, nonce: self.nonce }),
            );
            self.expect(index, Stage::Announcing, seen.map(|reply| reply.map(Event::Announced)));
        }
        // Those with shares of their own come first in the list, and so keep them.
        for index in self.at(if self.tag.is_some() { Stage::Primed } else { Stage::Ready }) {
            let is_free = |share: &usize| self.feeds.get(*share).is_some_and(Option::is_some);
            let own = self.candidates[index].share.filter(is_free);
            if let Some(share) = own.or_else(|| (0..self.feeds.len()).find(is_free)) {
                self.start(index, share);
            }
        }
    }

    fn start(&mut self, index: usize, share: usize) {
        let Some(Feed { shares, judge }) = self.feeds[share].take() else { return };
        let candidate = &mut self.candidates[index];
        candidate.share = Some(share);
        let (assignment, entry_bytes) = (self.goal.assignment, candidate.entry_bytes);
        let (sent, progress) = (self.bytes_up.clone(), self.goal.progress.clone());
        let total = assignment.upload() * entry_bytes * self.goal.shares as u64;
        let shares = shares.inspect_ok(move |chunk| {
            let bytes = (chunk.len() / (8 * assignment.field.width())) as u64 * entry_bytes;
            let sent = sent.fetch_add(bytes, Relaxed) + bytes;
            progress.iter().for_each(|progress| progress("sending shares", sent, total));
        });
        let work = Work {
            assignment,
            share: Some(share),
            shares: shares.boxed(),
            hold: None,
            turns: self.turns.clone(),
        };
        let (answer, compute) = (reply(candidate.link.work.send(work)), self.compute.clone());
        self.expect(index, Stage::Working, async move {
            let Answer { matrix, turn } = answer.await?;
            let effort = 4 * (assignment.block.m + assignment.block.n) * assignment.block.p;
            let judged = compute.run_if_long("User", effort, move || judge(matrix)).await;
            drop(turn);
            judged
                .map_err(|error| WorkerFault::new(format!("could not be checked: {error}")))??;
            Ok(Event::Answered)
        });
    }

    fn record(&mut self, index: usize, event: Result<Event, WorkerFault>) -> Result<(), Error> {
        let is_committed = self.tag.is_some() || !self.feeds.is_empty();
        let (has_sent, candidate) = (!self.feeds.is_empty(), &mut self.candidates[index]);
        match event {
            Err(fault) => candidate.fail(fault),
            Ok(Event::Greeted(Greeting { instance, entry_bytes, .. })) => {
                let (number, twin) =
                    (candidate.number, *self.instances.entry(instance).or_insert(candidate.number));
                if twin == number {
                    (candidate.stage, candidate.entry_bytes) = (Stage::Ready, entry_bytes as u64);
                } else if is_committed {
                    candidate.fail(WorkerFault::new(format!(
                        "is the same process as worker {twin}, and so got no share"
                    )));
                } else {
                    return Err(crate::net::listed_twice(
                        twin.min(number),
                        twin.max(number),
                        "they are one process",
                    ));
                }
            }
            Ok(Event::Announced(Some(true))) => {
                let witness = candidate.blame("has seen this bundle before");
                return Err(Error::BundleReused { witness, has_sent });
            }
            Ok(Event::Announced(seen)) => {
                candidate.stage = Stage::Primed;
                let is_forgetful = seen.is_none() && candidate.link.address.is_some();
                self.forgetful.extend(is_forgetful.then_some(candidate.number));
            }
            Ok(Event::Answered) => {
                candidate.stage = Stage::Answered;
                let (done, needed) = (self.count(Stage::Answered..) as u64, self.needed() as u64);
                self.goal
                    .progress
                    .iter()
                    .for_each(|progress| progress("waiting for answers", done, needed));
            }
        }
        Ok(())
    }

    fn failure(&self, stage: Stage, timed_out: bool) -> Failure {
        // Of those that are silent, only a deadline shows which are at fault.
        let blame = |worker: &Participant| match (&worker.fault, worker.stage) {
            (Some(fault), _) => Some(worker.blame(fault)),
            _ if !timed_out => None,
            (_, Stage::Working) => Some(worker.blame("did not answer before the deadline")),
            _ => worker.owes_greeting().then(|| worker.blame(NO_GREETING)),
        };
        let mut faulty: Vec<_> = self.candidates.iter().filter_map(blame).collect();
        faulty.sort_by_key(|faulty| faulty.worker);
        Failure {
            task: self.goal.assignment.task,
            faulty,
            workers: self.count(..) - self.count(Stage::InReserve..Stage::Greeting),
            spare: self.goal.spare,
            is_spent: stage != Stage::Ready,
            timed_out,
            has_lost_share: self
                .candidates
                .iter()
                .any(|lost| lost.fault == Some(WorkerFault::NotPlaced)),
        }
    }

    /// What has passed between the user and the workers so far.
    pub fn traffic(&self) -> Traffic {
        let mut traffic = Traffic {
            bytes_up: self.bytes_up.load(Relaxed),
            forgetful: self.forgetful.clone(),
            ..Traffic::default()
        };
        for candidate in &self.candidates {
            match (candidate.stage, &candidate.fault) {
                (_, Some(fault)) => traffic.faulty.push(candidate.blame(fault)),
                _ if candidate.owes_greeting() => traffic.faulty.push(candidate.blame(NO_GREETING)),
                (Stage::InReserve, _) if candidate.share.is_some() => {
                    traffic.late.push(candidate.number)
                }
                (Stage::Working, _) => traffic.late.push(candidate.number),
                (Stage::Answered, _) => {
                    traffic.bytes_down += self.goal.assignment.download() * candidate.entry_bytes
                }
                _ => {}
            }
        }
        traffic
    }
}
