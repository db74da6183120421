//! The Worker: multiplies the shares that it is sent, or keeps one to multiply by later. It may be
//! curious, and keep all that it sees.

mod user_shares;

use std::sync::{Arc, Mutex};
use std::time::Duration;

use actix::{Actor, ActorContext, ActorFutureExt, Context, Handler, ResponseActFuture, WrapFuture};
use futures_util::TryStreamExt;
use sdmm_algebra::{Matrix, PackedMatrix, Scalar};
use sdmm_phases::online::PackedAssembly;
use sdmm_storage::worker_state::{Draft, Share, Shares};
use tokio::sync::Semaphore;

use super::link::{
    Announce, Answer, Assignment, Confirm, Dismiss, Fetch, Greet, Greeting, Link, List, Listed,
    Release, RevealView, Task, Work, WorkerFault,
};
use crate::compute::Compute;
pub(crate) use user_shares::{UserShares, on_disk};

const SLOW_DELAY: Duration = Duration::from_secs(5);

/// How a worker in this process is to misbehave, for trying out what spares and checks are worth.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Behaviour {
    #[default]
    Honest,
    /// Answers five seconds late.
    Slow,
    /// Takes its shares and fails.
    Dead,
    /// Gets one entry wrong.
    Lying,
}

impl Behaviour {
    /// What becomes of a right answer.
    async fn distort(self, mut answer: PackedMatrix) -> Result<PackedMatrix, WorkerFault> {
        match self {
            Self::Honest => {}
            Self::Slow => tokio::time::sleep(SLOW_DELAY).await,
            Self::Dead => return Err(WorkerFault::new("died before answering")),
            Self::Lying => {
                let mut lie = answer.to_matrix();
                lie.set(0, 0, lie.field().add(lie.get(0, 0), Scalar::ONE));
                answer = lie.into();
            }
        }
        Ok(answer)
    }
}

/// What a worker holds between a job's messages: the placed share that it is to multiply by, or the
/// unconfirmed segment that it is receiving.
enum HeldForJob {
    /// The left factor of a product.
    Share(Share),
    /// Room for a segment, and after [`Work`] the segment too.
    Draft(Box<Draft>),
}

/// What is fixed for the life of a worker's actor.
#[derive(Clone)]
struct Settings {
    compute: Compute,
    threads: usize,
    turns: Option<Arc<Semaphore>>,
    behaviour: Behaviour,
    /// Where a curious worker keeps what it has received.
    view: Option<Arc<Mutex<Option<Vec<Matrix>>>>>,
    shares: Option<UserShares>,
}

/// One worker, for the length of one job.
pub(crate) struct Worker {
    number: usize,
    settings: Settings,
    reserved: Option<HeldForJob>,
}

impl Worker {
    /// An honest worker on one thread, which keeps nothing. `number` tells it from the others.
    pub fn in_process(number: usize, compute: Compute) -> Self {
        let settings = Settings {
            compute,
            threads: 1,
            turns: None,
            behaviour: Behaviour::Honest,
            view: None,
            shares: None,
        };
        Self { number, settings, reserved: None }
    }

    /// A worker that does the job of a user across the network.
    pub fn serving(shares: UserShares, compute: Compute) -> Self {
        let mut worker = Self::in_process(0, compute);
        worker.settings.shares = Some(shares);
        worker
    }

    /// Sets how many threads one product may use.
    pub fn threads(mut self, count: usize) -> Self {
        self.settings.threads = count;
        self
    }

    /// Makes it take turns with other workers, which bounds the shares that exist at once.
    pub fn turns(mut self, turns: Option<Arc<Semaphore>>) -> Self {
        self.settings.turns = turns;
        self
    }

    pub fn behaviour(mut self, behaviour: Behaviour) -> Self {
        self.settings.behaviour = behaviour;
        self
    }

    /// Makes it curious, so that [`RevealView`] has something to tell.
    pub fn keep_view(mut self, is_curious: bool) -> Self {
        self.settings.view = is_curious.then(Arc::default);
        self
    }

    /// Sets where the workers of this process keep placed shares. Each sees only its own.
    pub fn shares(mut self, shares: Option<Arc<Shares>>) -> Self {
        let mut owner = [0; 32];
        owner[..8].copy_from_slice(&(self.number as u64).to_le_bytes());
        self.settings.shares = shares.map(|shares| UserShares { shares, owner });
        self
    }

    /// Starts the actor.
    pub fn link(self) -> Link {
        Link::new(self.start())
    }

    fn user_shares(&self) -> Result<&UserShares, WorkerFault> {
        self.settings.shares.as_ref().ok_or(WorkerFault::NotPlaced)
    }
}

impl Actor for Worker {
    type Context = Context<Self>;
}

fn not_greeted() -> WorkerFault {
    WorkerFault::new("was given work before it was greeted")
}

impl Settings {
    /// Keeps a copy of what was received, if the worker is curious.
    fn remember(&self, copy: impl FnOnce() -> Vec<Matrix>) {
        if let Some(Ok(mut view)) = self.view.as_deref().map(Mutex::lock) {
            *view = Some(copy());
        }
    }

    /// Receives a segment, and writes it.
    async fn keep(self, work: Work, mut draft: Box<Draft>) -> Result<Box<Draft>, WorkerFault> {
        let Work { assignment: Assignment { field, block, .. }, share, mut shares, hold, .. } =
            work;
        let mut inbox = PackedAssembly::new(field, block.m, block.n);
        while let Some(chunk) = shares.try_next().await? {
            inbox.push(&chunk)?;
        }
        let entries = inbox.finish()?;
        self.remember(|| vec![entries.to_matrix()]);
        let write = move || {
            let _held_meanwhile = hold;
            draft.write(share, entries).map(|()| draft)
        };
        Ok(on_disk(write).await??)
    }

    /// Receives the factors, but for a `placed` left one, and multiplies them.
    async fn multiply(
        self,
        work: Work,
        placed: Option<Share>,
    ) -> Result<PackedMatrix, WorkerFault> {
        let turn = match &self.turns {
            Some(turns) => Some(turns.clone().acquire_owned().await),
            None => None,
        };
        let Work { assignment, mut shares, hold, .. } = work;
        let mut inbox = assignment.inbox();
        while let Some(chunk) = shares.try_next().await? {
            inbox.push(&chunk)?;
        }
        drop(shares);
        let received = inbox.finish()?;
        self.remember(|| received.clone());
        let Assignment { task, field, block } = assignment;
        let threads = self.threads;
        let multiply = move || {
            let _held_meanwhile = (hold, turn);
            match (task, placed, &received[..]) {
                (Task::Multiply, _, [right, left]) => Ok(left.multiply(right, threads).into()),
                (Task::Apply { transposed, .. }, Some(share), [right]) => {
                    Ok(user_shares::apply(&share, transposed, right, threads).into())
                }
                _ => Err(not_greeted()),
            }
        };
        let effort = (block.m * block.n).saturating_mul(block.p * field.width().pow(2));
        let product = self.compute.run_if_long("Worker", effort, multiply).await;
        let product = product.map_err(|_| WorkerFault::new("failed while multiplying"))??;
        self.behaviour.distort(product).await
    }
}

impl Handler<Greet> for Worker {
    type Result = Result<Greeting, WorkerFault>;

    fn handle(&mut self, greet: Greet, _: &mut Context<Self>) -> Self::Result {
        let Assignment { task, field, .. } = greet.assignment;
        self.reserved = None;
        self.reserved = match task {
            Task::Multiply => None,
            Task::Place(id) => {
                Some(HeldForJob::Draft(self.user_shares()?.reserve(greet, id, None)?.into()))
            }
            Task::Append { segment, after } => {
                let draft = self.user_shares()?.reserve(greet, segment, Some(after))?;
                Some(HeldForJob::Draft(draft.into()))
            }
            Task::Apply { placement, transposed } => {
                let share = self.user_shares()?.left_factor(&greet, placement, transposed)?;
                Some(HeldForJob::Share(share))
            }
        };
        let share = self.reserved.as_ref().and_then(|reserved| match reserved {
            HeldForJob::Share(share) => share.number,
            HeldForJob::Draft(draft) => draft.number(),
        });
        let instance = self.number.to_le_bytes().into();
        Ok(Greeting { instance, entry_bytes: field.entry_bytes(), share })
    }
}

/// A worker in this process lives for a single job, and so has nothing to recall.
impl Handler<Announce> for Worker {
    type Result = Result<Option<bool>, WorkerFault>;

    fn handle(&mut self, _: Announce, _: &mut Context<Self>) -> Self::Result {
        Ok(None)
    }
}

impl Handler<Work> for Worker {
    type Result = ResponseActFuture<Self, Result<Answer, WorkerFault>>;

    fn handle(&mut self, work: Work, _: &mut Context<Self>) -> Self::Result {
        let settings = self.settings.clone();
        let field = work.assignment.field;
        let placed = match self.reserved.take() {
            Some(HeldForJob::Draft(draft)) => {
                let keeping = settings.keep(work, draft).into_actor(self);
                return Box::pin(keeping.map(move |draft, worker, _| {
                    worker.reserved = Some(HeldForJob::Draft(draft?));
                    Ok(Answer::placed(field))
                }));
            }
            Some(HeldForJob::Share(share)) => Some(share),
            None => None,
        };
        let multiplying = settings.multiply(work, placed).into_actor(self);
        Box::pin(multiplying.map(|product, _, _| Ok(Answer { matrix: product?, turn: None })))
    }
}

impl Handler<Confirm> for Worker {
    type Result = ResponseActFuture<Self, Result<(), WorkerFault>>;

    fn handle(&mut self, _: Confirm, _: &mut Context<Self>) -> Self::Result {
        let reserved = self.reserved.take();
        let confirm = async move {
            let Some(HeldForJob::Draft(draft)) = reserved else {
                return Err(WorkerFault::NotPlaced);
            };
            Ok(on_disk(move || draft.confirm()).await??)
        };
        Box::pin(confirm.into_actor(self))
    }
}

impl Handler<Fetch> for Worker {
    type Result = ResponseActFuture<Self, Result<PackedMatrix, WorkerFault>>;

    fn handle(&mut self, fetch: Fetch, _: &mut Context<Self>) -> Self::Result {
        let selection = self.user_shares().and_then(|shares| shares.select(fetch));
        let Settings { compute, behaviour, .. } = self.settings.clone();
        let fetch = async move {
            let selection = selection?;
            let copy = compute.run("Worker", move || selection.copy(selection.whole())).await;
            let copy = copy.map_err(|_| WorkerFault::new("failed while reading its share"))?;
            behaviour.distort(copy).await
        };
        Box::pin(fetch.into_actor(self))
    }
}

impl Handler<List> for Worker {
    type Result = Result<Vec<Listed>, WorkerFault>;

    fn handle(&mut self, _: List, _: &mut Context<Self>) -> Self::Result {
        Ok(self.settings.shares.iter().flat_map(UserShares::list).collect())
    }
}

impl Handler<Release> for Worker {
    type Result = ResponseActFuture<Self, Result<bool, WorkerFault>>;

    fn handle(&mut self, Release(id): Release, _: &mut Context<Self>) -> Self::Result {
        let shares = self.user_shares().cloned();
        Box::pin(async move { shares?.release(id).await }.into_actor(self))
    }
}

impl Handler<RevealView> for Worker {
    type Result = Option<Vec<Matrix>>;

    fn handle(&mut self, _: RevealView, _: &mut Context<Self>) -> Self::Result {
        self.settings.view.as_ref()?.lock().ok()?.take()
    }
}

impl Handler<Dismiss> for Worker {
    type Result = ();

    fn handle(&mut self, _: Dismiss, context: &mut Context<Self>) {
        context.stop();
    }
}
