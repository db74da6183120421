//! The user's stand-in for one remote worker in one job. Shares go only to the worker that it
//! greeted: on the same connection or, if the greeting was skipped, on one that proves to lead to
//! the same worker.

use std::rc::Rc;
use std::sync::{Arc, Mutex};
use std::time::Duration;

use actix::{
    Actor, ActorContext, ActorFutureExt, Context, Handler, ResponseActFuture, WrapFuture, fut,
};
use bytes::Bytes;
use futures_util::{StreamExt, TryStreamExt, stream};
use sdmm_algebra::{Matrix, PackedMatrix};
use sdmm_phases::online::Assembly;
use tokio::sync::oneshot;
use tokio::time::{sleep, timeout};
use tonic::transport::Channel;

use super::call::Call;
use super::connection::Connection;
use super::route::Route;
use crate::actors::link::{
    Announce, Answer, Assignment, Chunks, Confirm, Dismiss, Fetch, Greet, Greeting, Lines, List,
    Listed, Release, RevealView, Task, Work, WorkerFault,
};
use crate::net::transport::header::Method;
use crate::net::transport::packing::Packing;
use crate::net::transport::status::fault_of;
use crate::net::transport::wire::worker_client::WorkerClient;
use crate::net::transport::wire::{Mark, Name, Placed};

/// The most entries' bytes for which a greeting is skipped. They are kept, to be sent again.
const MOST_EAGER_BYTES: u64 = 4 << 20;
/// The pauses between tries at a busy worker that is too old to have a queue.
const FIRST_PAUSE: Duration = Duration::from_millis(2);
const LONGEST_PAUSE: Duration = Duration::from_millis(100);
/// How long a greeting that is no longer wanted is still awaited, so as to keep its connection.
const LATE_GREETING: Duration = Duration::from_secs(1);
/// The longest listing that is read, which is enough for a million shares.
const MOST_LISTING_BYTES: usize = 64 << 20;

/// An actor that takes a worker's messages, and passes them over the network.
pub(super) struct RemoteWorker {
    route: Rc<Route>,
    keep_view: bool,
    greeted: Option<Greeted>,
    /// A copy of what was sent, if the view is to be kept.
    sent: Option<Arc<Mutex<Option<Assembly>>>>,
}

/// A worker that waits for the user's next step, and the connection that it was greeted on.
struct Greeted {
    connection: Connection,
    by: GreetedBy,
}

/// Which call the worker's greeting came from.
enum GreetedBy {
    ThisCall(Box<Call>),
    /// The last product by the same share. The call that this greeting asks for is still to be made.
    LastProduct(Greet),
}

impl RemoteWorker {
    pub fn new(route: Rc<Route>, keep_view: bool) -> Self {
        Self { route, keep_view, greeted: None, sent: None }
    }

    /// The same chunks, which are copied as they pass.
    fn copied(&mut self, shares: Chunks, assignment: Assignment) -> Chunks {
        let sent = self.sent.insert(Arc::new(Mutex::new(Some(assignment.inbox())))).clone();
        let copy = move |chunk: Result<Bytes, WorkerFault>| {
            if let Ok(Some(copy)) = sent.lock().as_deref_mut() {
                let mut words = chunk.clone()?;
                if assignment.task.is_keeping() {
                    words = Packing::packed(assignment.field).decode_to_words(words);
                }
                copy.push(&words)?;
            }
            chunk
        };
        shares.map(copy).boxed()
    }

    /// Ends a call that waits for the user, which frees the worker, and keeps the connection.
    fn let_go(&mut self) {
        if let Some(greeted) = self.greeted.take() {
            self.route.give_back(greeted.connection);
        }
    }
}

impl Actor for RemoteWorker {
    type Context = Context<Self>;

    fn stopped(&mut self, _: &mut Context<Self>) {
        self.let_go();
    }
}

fn gone() -> WorkerFault {
    WorkerFault::new("dropped the connection before it got its shares")
}

/// The greeting that `kept` last got for the same share, if this one may be skipped.
fn known_greeting(kept: &Connection, greet: &Greet) -> Option<Greeting> {
    let Task::Apply { placement, .. } = greet.assignment.task else { return None };
    let (served, greeting) = kept.last_served.as_ref()?;
    let is_small = greet.assignment.upload() * greeting.entry_bytes as u64 <= MOST_EAGER_BYTES;
    (greet.may_skip && *served == placement && is_small).then(|| greeting.clone())
}

/// Greets a worker and passes on the outcome, or lets the worker go if nobody waits any more.
async fn greet_for(
    mut waiter: oneshot::Sender<Result<(Call, Connection), WorkerFault>>,
    route: Rc<Route>,
    kept: Option<Connection>,
    greet: Greet,
) {
    let open = async |connection: &Connection| Call::greet(connection.channel(), &greet).await;
    let operation = Method::of(greet.assignment.task).operation();
    let mut opening = std::pin::pin!(route.request(kept, operation, open));
    let outcome = tokio::select! {
        outcome = &mut opening => outcome,
        () = waiter.closed() => timeout(LATE_GREETING, opening).await.unwrap_or(Err(gone())),
    };
    if let Err(Ok((_, connection))) = waiter.send(outcome) {
        route.give_back(connection);
    }
}

impl Handler<Greet> for RemoteWorker {
    type Result = ResponseActFuture<Self, Result<Greeting, WorkerFault>>;

    fn handle(&mut self, greet: Greet, _: &mut Context<Self>) -> Self::Result {
        self.let_go();
        let mut kept = self.route.take_idle();
        if let Some(greeting) = kept.as_ref().and_then(|kept| known_greeting(kept, &greet))
            && let Some(connection) = kept.take()
        {
            self.greeted = Some(Greeted { connection, by: GreetedBy::LastProduct(greet) });
            return Box::pin(fut::ready(Ok(greeting)));
        }
        let (waiter, outcome) = oneshot::channel();
        actix::spawn(greet_for(waiter, self.route.clone(), kept, greet));
        Box::pin(outcome.into_actor(self).map(|outcome, actor, _| {
            let (call, connection) = outcome.map_err(|_| gone())??;
            let greeting = call.greeting();
            actor.greeted = Some(Greeted { connection, by: GreetedBy::ThisCall(call.into()) });
            Ok(greeting)
        }))
    }
}

/// Sends a tag once and no more, since an older worker would take a second try for a reuse.
async fn record(channel: Channel, announce: Announce) -> Result<Option<bool>, WorkerFault> {
    let name = Name { name: announce.tag.to_vec().into(), nonce: announce.nonce.to_vec().into() };
    let answer = WorkerClient::new(channel).record(name).await;
    match answer.map_err(|status| fault_of(&status, "record a tag")) {
        Ok(answer) => Ok(Some(answer.get_ref().known)),
        Err(WorkerFault::TooOld(_)) => Ok(None),
        Err(fault) => Err(fault),
    }
}

impl Handler<Announce> for RemoteWorker {
    type Result = ResponseActFuture<Self, Result<Option<bool>, WorkerFault>>;

    fn handle(&mut self, announce: Announce, _: &mut Context<Self>) -> Self::Result {
        if let Some(Greeted { connection, by: GreetedBy::ThisCall(_) }) = &self.greeted {
            return Box::pin(record(connection.channel(), announce).into_actor(self));
        }
        let route = self.route.clone();
        let record = async move {
            let probe = async |connection: &Connection| connection.probe().await;
            let ((), connection) = route.request(route.take_idle(), "record a tag", probe).await?;
            let is_known = record(connection.channel(), announce).await?;
            route.give_back(connection);
            Ok(is_known)
        };
        Box::pin(record.into_actor(self))
    }
}

/// Makes the call of a greeting that was skipped, with its shares. If the worker is busy or the
/// connection stale, the same bytes go again, to the same worker alone.
async fn send_unasked(
    route: &Route,
    connection: Connection,
    greet: Greet,
    shares: Chunks,
) -> Result<(Call, Connection), WorkerFault> {
    let greet = Greet { may_queue: true, ..greet };
    let instance = known_greeting(&connection, &greet).ok_or_else(gone)?.instance;
    let shares: Vec<Bytes> = shares.try_collect().await?;
    let shares = || stream::iter(shares.clone()).map(Ok).boxed();
    let open = async |connection: &Connection| match &connection.last_served {
        Some((_, known)) if known.instance == instance => {
            Call::eager(connection.channel(), &greet, shares()).await
        }
        _ => Call::greet(connection.channel(), &greet).await,
    };
    let mut kept = Some(connection);
    let mut pause = FIRST_PAUSE;
    let (mut call, connection) = loop {
        match route.request(kept, Method::Apply.operation(), &open).await {
            Err(WorkerFault::Busy) => sleep(pause).await,
            outcome => break outcome?,
        }
        pause = LONGEST_PAUSE.min(2 * pause);
        kept = route.take_idle();
    };
    if call.awaits_user() {
        if !route.is_pinned() && call.greeting().instance != instance {
            return Err(WorkerFault::new("is another process than the one that was greeted"));
        }
        call.send_shares(shares());
    }
    Ok((call, connection))
}

/// Returns the answer and, if it is still to be confirmed, the worker.
async fn work(
    route: Rc<Route>,
    greeted: Option<Greeted>,
    Work { assignment, share, shares, turns, .. }: Work,
) -> Result<(Answer, Option<Greeted>), WorkerFault> {
    let Greeted { connection, by } = greeted.ok_or_else(gone)?;
    let (mut call, mut connection) = match by {
        GreetedBy::ThisCall(mut call) if assignment.task.is_keeping() => {
            call.keep(share, shares).await.map_err(|fault| connection.explain(fault))?;
            let greeted = Greeted { connection, by: GreetedBy::ThisCall(call) };
            return Ok((Answer::placed(assignment.field), Some(greeted)));
        }
        GreetedBy::ThisCall(mut call) => {
            call.send_shares(shares);
            (*call, connection)
        }
        GreetedBy::LastProduct(greet) => send_unasked(&route, connection, greet, shares).await?,
    };
    let answer = call.answer(assignment.block.m, assignment.block.p, turns).await;
    let answer = answer.map_err(|fault| connection.explain(fault))?;
    if let Task::Apply { placement, .. } = assignment.task {
        connection.last_served = Some((placement, call.greeting()));
    }
    route.give_back(connection);
    Ok((answer, None))
}

impl Handler<Work> for RemoteWorker {
    type Result = ResponseActFuture<Self, Result<Answer, WorkerFault>>;

    fn handle(&mut self, mut message: Work, _: &mut Context<Self>) -> Self::Result {
        if self.keep_view {
            message.shares = self.copied(message.shares, message.assignment);
        }
        let working = work(self.route.clone(), self.greeted.take(), message);
        Box::pin(working.into_actor(self).map(|done, actor, _| {
            let (answer, greeted) = done?;
            actor.greeted = greeted;
            Ok(answer)
        }))
    }
}

impl Handler<Confirm> for RemoteWorker {
    type Result = ResponseActFuture<Self, Result<(), WorkerFault>>;

    fn handle(&mut self, _: Confirm, _: &mut Context<Self>) -> Self::Result {
        let greeted = self.greeted.take();
        let route = self.route.clone();
        let confirm = async move {
            let Some(Greeted { connection, by: GreetedBy::ThisCall(mut call) }) = greeted else {
                return Err(gone());
            };
            call.confirm().await.map_err(|fault| connection.explain(fault))?;
            route.give_back(connection);
            Ok(())
        };
        Box::pin(confirm.into_actor(self))
    }
}

impl Handler<Fetch> for RemoteWorker {
    type Result = ResponseActFuture<Self, Result<PackedMatrix, WorkerFault>>;

    fn handle(&mut self, fetch: Fetch, _: &mut Context<Self>) -> Self::Result {
        let route = self.route.clone();
        let fetching = async move {
            let open =
                async |connection: &Connection| Call::fetch(connection.channel(), &fetch).await;
            let (mut call, connection) =
                route.request(route.take_idle(), Method::Fetch.operation(), open).await?;
            let answer = match &fetch.lines {
                Lines::Rows(rows) => call.answer(rows.len(), fetch.cols, None).await,
                Lines::Columns(cols) => call.answer(cols.len(), fetch.rows, None).await,
            };
            let matrix = answer.map_err(|fault| connection.explain(fault))?.matrix;
            route.give_back(connection);
            Ok(matrix)
        };
        Box::pin(fetching.into_actor(self))
    }
}

fn listed(placed: Placed) -> Result<Listed, WorkerFault> {
    let id = placed.id[..].try_into();
    Ok(Listed {
        id: id.map_err(|_| WorkerFault::new("listed a share under something that is no id"))?,
        rows: placed.rows as usize,
        cols: placed.cols as usize,
        bytes: placed.bytes,
        lease_left: Duration::from_millis(placed.lease_left_milliseconds),
        share: placed.share.map(|share| share as usize),
    })
}

impl Handler<List> for RemoteWorker {
    type Result = ResponseActFuture<Self, Result<Vec<Listed>, WorkerFault>>;

    fn handle(&mut self, _: List, _: &mut Context<Self>) -> Self::Result {
        let route = self.route.clone();
        let listing = async move {
            let list = async |connection: &Connection| {
                let client = WorkerClient::new(connection.channel());
                client.max_decoding_message_size(MOST_LISTING_BYTES).list(Mark {}).await
            };
            let (listing, connection) =
                route.request(route.take_idle(), "list its shares", list).await?;
            route.give_back(connection);
            listing.into_inner().placed.into_iter().map(listed).collect()
        };
        Box::pin(listing.into_actor(self))
    }
}

impl Handler<Release> for RemoteWorker {
    type Result = ResponseActFuture<Self, Result<bool, WorkerFault>>;

    fn handle(&mut self, Release(id): Release, _: &mut Context<Self>) -> Self::Result {
        let route = self.route.clone();
        let releasing = async move {
            let release = async |connection: &Connection| {
                let name = Name { name: id.to_vec().into(), ..Name::default() };
                WorkerClient::new(connection.channel()).release(name).await
            };
            let (answer, mut connection) =
                route.request(route.take_idle(), "keep or release a share", release).await?;
            connection.last_served = None;
            route.give_back(connection);
            Ok(answer.get_ref().known)
        };
        Box::pin(releasing.into_actor(self))
    }
}

impl Handler<RevealView> for RemoteWorker {
    type Result = Option<Vec<Matrix>>;

    fn handle(&mut self, _: RevealView, _: &mut Context<Self>) -> Self::Result {
        self.sent.take()?.lock().ok()?.take()?.finish().ok()
    }
}

impl Handler<Dismiss> for RemoteWorker {
    type Result = ();

    fn handle(&mut self, _: Dismiss, context: &mut Context<Self>) {
        context.stop();
    }
}
