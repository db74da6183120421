//! The User: owns the connections to the workers, and the operations that are under way.

use std::sync::Arc;
use std::time::Duration;

use actix::{Actor, Addr, AsyncContext, Context, Handler, Message};
use futures_util::future::{LocalBoxFuture, join_all};
use tokio::sync::{Semaphore, oneshot};

use super::dealer::Dealer;
use super::link::{Link, WorkerFault};
use super::messages::Party;
use super::selection::{Contacts, Linker, WorkerSelection};
use crate::compute::Compute;
use crate::error::Error;

/// Further jobs wait, so that many threads stay under a worker's default limit of 16 jobs. The rest
/// is for calls that a worker has answered and not yet closed.
const JOBS_AT_ONCE: usize = 12;
/// How often connections that have long been idle are closed.
const TIDY_INTERVAL: Duration = Duration::from_secs(30);

/// The actor that deals with the workers on the data owner's behalf.
pub(crate) struct User {
    contacts: Contacts,
    dealer: Addr<Dealer>,
    turns: Arc<Semaphore>,
}

impl User {
    pub fn new(compute: Compute, dealer: Addr<Dealer>) -> Self {
        let turns = Arc::new(Semaphore::new(JOBS_AT_ONCE));
        Self { contacts: Contacts::new(compute), dealer, turns }
    }
}

impl Actor for User {
    type Context = Context<Self>;

    fn started(&mut self, context: &mut Context<Self>) {
        context.run_interval(TIDY_INTERVAL, |user, _| {
            user.contacts.connections.borrow_mut().close_unused()
        });
    }
}

impl Party for User {
    const NAME: &'static str = "User";
}

/// Something that the User does with the workers, such as a product or a placing.
pub(crate) trait Operation: Send + 'static {
    type Outcome: Send + 'static;
    /// Whether it counts among the jobs that may run at once.
    const TAKES_A_TURN: bool = true;

    fn run(
        self,
        contacts: Contacts,
        dealer: Addr<Dealer>,
    ) -> impl Future<Output = Result<Self::Outcome, Error>> + 'static;
}

/// Starts an operation, which is called off if nobody waits for its outcome any more.
pub(crate) struct Start<O: Operation>(pub O, pub oneshot::Sender<Result<O::Outcome, Error>>);

impl<O: Operation> Message for Start<O> {
    type Result = Result<(), Error>;
}

impl<O: Operation> Handler<Start<O>> for User {
    type Result = Result<(), Error>;

    fn handle(&mut self, start: Start<O>, _: &mut Context<Self>) -> Self::Result {
        let Start(operation, mut reply) = start;
        let work = operation.run(self.contacts.clone(), self.dealer.clone());
        let turns = self.turns.clone();
        let work = async move {
            let _turn = if O::TAKES_A_TURN { turns.acquire().await.ok() } else { None };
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

/// What to ask of one worker, given the link to it.
pub(crate) type Question<T> =
    Box<dyn Fn(Link) -> LocalBoxFuture<'static, Result<T, WorkerFault>> + Send>;

/// Asks several workers the same thing at once. No share is sent, so it needs no round.
pub(crate) struct AskEach<T> {
    pub selection: WorkerSelection,
    /// The workers to ask, by their numbers in the cluster.
    pub workers: Vec<usize>,
    pub question: Question<T>,
}

impl<T: Send + 'static> Operation for AskEach<T> {
    /// Each worker's reply, in order.
    type Outcome = Vec<Result<T, WorkerFault>>;
    // Sharing again fetches while its own placing holds a turn.
    const TAKES_A_TURN: bool = false;

    async fn run(self, contacts: Contacts, _: Addr<Dealer>) -> Result<Self::Outcome, Error> {
        let linker = Linker::new(self.selection, contacts, self.workers.len());
        let replies = self.workers.iter().map(|&worker| (self.question)(linker.link(worker)));
        Ok(join_all(replies).await)
    }
}
