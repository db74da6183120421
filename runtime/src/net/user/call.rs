//! The user's side of one streaming call.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::stream::BoxStream;
use futures_util::{FutureExt, StreamExt, future, stream};
use sdmm_algebra::Field;
use sdmm_phases::online::PackedAssembly;
use tokio::sync::{Semaphore, oneshot};
use tonic::Status;
use tonic::transport::Channel;
use tower::ServiceExt;

use super::framing;
use super::responses::Responses;
use crate::actors::link::{Answer, Chunks, Fetch, Greet, Greeting, WorkerFault};
use crate::net::transport::header::Method;
use crate::net::transport::packing::Packing;
use crate::net::transport::status::fault_of;
use crate::net::transport::wire::multiply_response::Part;
use crate::net::transport::wire::{Accepted, Header, Mark, multiply_request};

/// How long an answer waits for its turn before it is read regardless. That is well within the
/// time that a worker waits for its answer to be taken.
const LONGEST_TURN_WAIT: Duration = Duration::from_secs(20);

/// Messages to the worker, already framed.
type Messages = BoxStream<'static, Bytes>;

/// A chunk that could not be made is left out, so the worker says that too little came.
fn framed(shares: Chunks, encode: impl Fn(Bytes) -> Bytes + Send + 'static) -> Messages {
    let made = shares.filter_map(|chunk| future::ready(chunk.ok()));
    framing::chunks(made.map(encode)).boxed()
}

/// Messages that are given later, or none if the sender is dropped.
fn later() -> (oneshot::Sender<Messages>, Messages) {
    let (sender, coming) = oneshot::channel::<Messages>();
    let given = coming.map(|given| given.unwrap_or_else(|_| stream::empty().boxed()));
    (sender, given.flatten_stream().boxed())
}

fn mark() -> Messages {
    stream::iter([framing::message(multiply_request::Part::Mark(Mark {}))]).boxed()
}

fn out_of_turn() -> WorkerFault {
    WorkerFault::new("answered with something that was not asked for")
}

fn malformed(fault: impl std::fmt::Display) -> WorkerFault {
    WorkerFault::new(format!("answered with {fault}"))
}

/// A call that the worker has accepted. Dropping it ends the call, and leaves its connection sound.
pub(super) struct Call {
    method: Method,
    field: Field,
    accepted: Accepted,
    /// Takes the rest of the request, unless that has been given.
    rest: Option<oneshot::Sender<Messages>>,
    responses: Responses,
}

impl Call {
    /// Asks the worker to take a job, whose shares are sent later.
    pub async fn greet(channel: Channel, greet: &Greet) -> Result<Self, Status> {
        let (rest, messages) = later();
        let method = Method::of(greet.assignment.task);
        let header = Header::of_greeting(greet);
        let call = Self::open(channel, method, greet.assignment.field, header, messages).await?;
        Ok(Self { rest: Some(rest), ..call })
    }

    /// Sends a job's shares right behind its header, to a worker that is known to take them packed.
    pub async fn eager(channel: Channel, greet: &Greet, shares: Chunks) -> Result<Self, Status> {
        let field = greet.assignment.field;
        let header = Header { eager: true, ..Header::of_greeting(greet) };
        let packing = Packing::packed(field);
        let messages = framed(shares, move |words| packing.encode_words(words));
        Self::open(channel, Method::of(greet.assignment.task), field, header, messages).await
    }

    /// Asks for some lines of a share, which come as the answer.
    pub async fn fetch(channel: Channel, fetch: &Fetch) -> Result<Self, Status> {
        let header = Header::of_fetch(fetch);
        Self::open(channel, Method::Fetch, fetch.field, header, stream::empty().boxed()).await
    }

    async fn open(
        channel: Channel,
        method: Method,
        field: Field,
        header: Header,
        messages: Messages,
    ) -> Result<Self, Status> {
        let header = framing::message(multiply_request::Part::Header(header));
        let request = framing::request(method, stream::iter([header]).chain(messages));
        let response = channel.oneshot(request).await;
        let mut responses =
            Responses::new(response.map_err(|error| Status::from_error(error.into()))?)?;
        match responses.next().await?.and_then(|response| response.part) {
            Some(Part::Accepted(accepted)) => {
                Ok(Self { method, field, accepted, rest: None, responses })
            }
            _ => Err(Status::invalid_argument("it did not say that it accepts")),
        }
    }

    /// What the worker said when it accepted the call.
    pub fn greeting(&self) -> Greeting {
        Greeting {
            instance: self.accepted.instance.to_vec(),
            entry_bytes: self.packing().entry_bytes,
            share: self.accepted.share.map(|share| share as usize),
        }
    }

    /// Whether the worker still waits to be sent something.
    pub fn awaits_user(&self) -> bool {
        self.rest.is_some()
    }

    fn packing(&self) -> Packing {
        Packing::agreed(self.field, &self.accepted)
    }

    /// Gives the rest of the request. If that fails, the responses say why.
    fn send(&mut self, messages: Messages) {
        let _ = self.rest.take().map(|rest| rest.send(messages));
    }

    pub fn send_shares(&mut self, shares: Chunks) {
        let packing = self.packing();
        self.send(framed(shares, move |words| packing.encode_words(words)));
    }

    async fn next(&mut self) -> Result<Option<Part>, WorkerFault> {
        let response = self.responses.next().await;
        let response = response.map_err(|status| fault_of(&status, self.method.operation()))?;
        response.map(|response| response.part.ok_or_else(out_of_turn)).transpose()
    }

    /// Reads an answer of this size, to the end of the call. It waits for one of the `turns` once
    /// the answer has begun to come.
    pub async fn answer(
        &mut self,
        rows: usize,
        cols: usize,
        mut turns: Option<Arc<Semaphore>>,
    ) -> Result<Answer, WorkerFault> {
        let mut packing = self.packing();
        let mut assembly = None;
        let mut turn = None;
        while let Some(part) = self.next().await? {
            let Part::Chunk(chunk) = part else { return Err(out_of_turn()) };
            if let Some(turns) = turns.take() {
                let waited = tokio::time::timeout(LONGEST_TURN_WAIT, turns.acquire_owned()).await;
                turn = waited.ok().and_then(Result::ok);
            }
            let assembly =
                assembly.get_or_insert_with(|| PackedAssembly::new(self.field, rows, cols));
            let entries = packing.decode_to_packed(chunk).map_err(malformed)?;
            assembly.push(&entries).map_err(malformed)?;
        }
        packing.finish().map_err(malformed)?;
        let matrix = assembly.ok_or_else(out_of_turn)?.finish().map_err(malformed)?;
        Ok(Answer { matrix, turn })
    }

    /// Sends a segment of the share of this `number`, and returns when the worker has written it.
    pub async fn keep(&mut self, number: Option<usize>, shares: Chunks) -> Result<(), WorkerFault> {
        let (confirmation, last) = later();
        let number = stream::iter(number.map(framing::share_number));
        let packing = self.packing();
        let segment = framed(shares, move |packed| packing.encode_packed(packed));
        self.send(number.chain(segment).chain(mark()).chain(last).boxed());
        self.rest = Some(confirmation);
        matches!(self.next().await?, Some(Part::Mark(_))).then_some(()).ok_or_else(out_of_turn)
    }

    /// Returns when the worker has made the segment a lasting part of its share.
    pub async fn confirm(&mut self) -> Result<(), WorkerFault> {
        self.send(mark());
        self.next().await?.map_or(Ok(()), |_| Err(out_of_turn()))
    }
}
