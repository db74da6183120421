//! The worker's side of one streaming call: its two streams, its deadline, and how it ends.

use std::sync::Arc;
use std::time::Instant;

use sdmm_algebra::{Field, PackedMatrix};
use tokio::sync::mpsc;
use tokio::sync::mpsc::error::SendTimeoutError;
use tokio::time::timeout;
use tonic::{Code, Status, Streaming};

use super::admission::Limits;
use super::listener::Peer;
use super::metrics::Counters;
use crate::actors::worker::UserShares;
use crate::compute::Compute;
use crate::net::transport::header::Method;
use crate::net::transport::packing::Packing;
use crate::net::transport::status::is_lost;
use crate::net::transport::wire::multiply_response::Part;
use crate::net::transport::wire::{Accepted, MultiplyRequest, MultiplyResponse, multiply_request};

/// The messages that the user sends.
pub(super) struct Requests {
    stream: Streaming<MultiplyRequest>,
    /// A message that has been looked at, and is still to be taken.
    peeked: Option<MultiplyRequest>,
}

impl Requests {
    pub fn new(stream: Streaming<MultiplyRequest>) -> Self {
        Self { stream, peeked: None }
    }

    /// Waits for the next message, and leaves it to be taken. `None` is the end of the stream.
    pub async fn peek(&mut self) -> Result<Option<&MultiplyRequest>, Status> {
        if self.peeked.is_none() {
            self.peeked = self.stream.message().await?;
        }
        Ok(self.peeked.as_ref())
    }

    pub async fn next(&mut self) -> Result<Option<multiply_request::Part>, Status> {
        self.peek().await?;
        let part = |request: MultiplyRequest| {
            request.part.ok_or_else(|| Status::invalid_argument("an empty message"))
        };
        self.peeked.take().map(part).transpose()
    }
}

/// The end of a call that the user has no more use for, as happens to every spare.
pub(super) fn left() -> Status {
    Status::cancelled("the user left")
}

/// A call that has been admitted.
pub(super) struct Call {
    pub method: Method,
    pub peer: Peer,
    pub shares: UserShares,
    /// What the user is told when the call is accepted, but for the share's number.
    pub accepted: Accepted,
    pub limits: Limits,
    pub compute: Compute,
    pub counters: Arc<Counters>,
    pub replies: mpsc::Sender<Result<MultiplyResponse, Status>>,
}

impl Call {
    /// Runs `serve` until it ends, the user leaves or its time is up. It is dropped before the user
    /// learns how the call ended, so whatever it has set aside is free by then.
    pub async fn run(&self, serve: impl Future<Output = Result<(), Status>>) {
        let started = Instant::now();
        let too_long =
            |_| Status::deadline_exceeded("it took longer than the worker's job timeout");
        let outcome = tokio::select! {
            outcome = timeout(self.limits.job_time, serve) => outcome.map_err(too_long).flatten(),
            () = self.replies.closed() => Err(left()),
        };
        let peer = &self.peer;
        let task = self.method.name();
        let Err(status) = outcome else {
            self.counters.jobs_done.add(1);
            return tracing::debug!(%peer, task, seconds = started.elapsed().as_secs_f64(), "job done");
        };
        self.counters.jobs_failed.add(1);
        if is_lost(&status) || status.code() == Code::FailedPrecondition {
            tracing::debug!(%peer, task, reason = status.message(), "job ended early");
        } else {
            tracing::warn!(%peer, task, reason = status.message(), "job ended early");
        }
        let told = self.replies.send_timeout(Err(status), self.limits.idle).await;
        if let Err(SendTimeoutError::Timeout(_)) = told {
            peer.socket.hang_up();
        }
    }

    pub async fn reply(&self, part: Part) -> Result<(), Status> {
        self.replies.send(Ok(MultiplyResponse { part: Some(part) })).await.map_err(|_| left())
    }

    /// Tells the user that the call is taken, and the number of the share that it uses.
    pub async fn accept(&self, share: Option<usize>) -> Result<(), Status> {
        let share = share.map(|share| share as u32);
        self.reply(Part::Accepted(Accepted { share, ..self.accepted.clone() })).await
    }

    pub fn packing(&self, field: Field) -> Packing {
        Packing::agreed(field, &self.accepted)
    }

    /// Sends a matrix to the user, in chunks.
    pub async fn send(&self, matrix: PackedMatrix) -> Result<(), Status> {
        let field = matrix.field();
        let packing = self.packing(field);
        let entries = matrix.rows() * matrix.cols();
        let step = packing.chunk_entries();
        for first in (0..entries).step_by(step) {
            // A slice that waits to be sent would keep the whole matrix after its ticket has gone.
            let mut copy = vec![0; step.min(entries - first) * field.entry_bytes()];
            matrix.read_packed(first, &mut copy);
            let chunk = packing.encode_packed(copy.into());
            self.counters.bytes_sent.add(chunk.len());
            self.reply(Part::Chunk(chunk)).await?;
        }
        Ok(())
    }
}
