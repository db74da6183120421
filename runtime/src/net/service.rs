//! The gRPC service: each call becomes a message to a Worker actor of its own.

use std::sync::{Arc, OnceLock};
use std::time::Instant;

use actix::Actor;
use bytes::Bytes;
use futures_util::{StreamExt, stream};
use sdmm_algebra::available_threads;
use tokio::sync::{Semaphore, mpsc};
use tokio::time::timeout;
use tokio_stream::wrappers::ReceiverStream;
use tonic::{Request, Response, Status, Streaming};

use super::admission::{Admission, Ticket};
use super::listener::Peer;
use super::wire::{
    Accepted, MultiplyRequest, MultiplyResponse, multiply_request, multiply_response, worker_server,
};
use super::{Limits, MAX_CHUNK_BYTES};
use crate::actors::link::{Assignment, Link, Shares, Work, WorkerFault};
use crate::actors::worker::Worker;
use crate::compute::Compute;

type Replies = mpsc::Sender<Result<MultiplyResponse, Status>>;

pub(super) struct Service {
    pub admission: Admission,
    pub instance: Bytes,
    pub compute: Compute,
    pub arbiter: actix::ArbiterHandle,
}

#[tonic::async_trait]
impl worker_server::Worker for Service {
    type MultiplyStream = ReceiverStream<Result<MultiplyResponse, Status>>;

    async fn multiply(
        &self,
        request: Request<Streaming<MultiplyRequest>>,
    ) -> Result<Response<Self::MultiplyStream>, Status> {
        let peer = request.extensions().get::<Peer>().map(ToString::to_string).unwrap_or_default();
        let (mut requests, limits) = (request.into_inner(), self.admission.limits);
        let admitted = next_part(&mut requests, limits).await.and_then(|part| match part {
            Some(multiply_request::Part::Header(header)) => self.admission.admit(&header),
            _ => Err(Status::invalid_argument("the first message must be a header")),
        });
        let (assignment, ticket) = admitted
            .inspect_err(|status| tracing::warn!(peer, reason = status.message(), "job refused"))?;
        let (replies, responses) = mpsc::channel(2);
        let job = Job {
            assignment,
            ticket: Arc::new(ticket),
            limits,
            compute: self.compute.clone(),
            replies,
        };
        let accepted = Accepted { instance: self.instance.clone() };
        self.arbiter.spawn_fn(move || drop(actix::spawn(job.run(peer, accepted, requests))));
        Ok(Response::new(ReceiverStream::new(responses)))
    }
}

async fn next_part(
    requests: &mut Streaming<MultiplyRequest>,
    limits: Limits,
) -> Result<Option<multiply_request::Part>, Status> {
    let request = timeout(limits.idle, requests.message()).await.map_err(|_| silent())??;
    request
        .map(|request| request.part.ok_or_else(|| Status::invalid_argument("an empty message")))
        .transpose()
}

fn silent() -> Status {
    Status::deadline_exceeded("the user fell silent for longer than the worker's --idle-timeout")
}

struct Job {
    assignment: Assignment,
    ticket: Arc<Ticket>,
    limits: Limits,
    compute: Compute,
    replies: Replies,
}

impl Job {
    async fn run(self, peer: String, accepted: Accepted, requests: Streaming<MultiplyRequest>) {
        let started = Instant::now();
        let outcome = tokio::select! {
            outcome = timeout(self.limits.job_time, self.serve(accepted, requests)) => outcome
                .unwrap_or_else(|_| Err(Status::deadline_exceeded("it took longer than the worker's --job-timeout"))),
            () = self.replies.closed() => Err(Status::cancelled("the user left")),
        };
        let (shape, field) = (self.assignment.block.to_string(), self.assignment.field.to_string());
        let Self { replies, limits, ticket, .. } = self;
        drop(ticket);
        match outcome {
            Ok(()) => tracing::info!(
                peer,
                shape,
                field,
                seconds = started.elapsed().as_secs_f64(),
                "job done"
            ),
            Err(status) => {
                tracing::warn!(peer, shape, field, reason = status.message(), "job ended early");
                let _ = replies.send_timeout(Err(status), limits.idle).await;
            }
        }
    }

    async fn reply(&self, part: multiply_response::Part) -> Result<(), Status> {
        self.replies
            .send_timeout(Ok(MultiplyResponse { part: Some(part) }), self.limits.idle)
            .await
            .map_err(|_| silent())
    }

    async fn serve(
        &self,
        accepted: Accepted,
        requests: Streaming<MultiplyRequest>,
    ) -> Result<(), Status> {
        self.reply(multiply_response::Part::Accepted(accepted)).await?;
        let worker = Worker {
            number: 0,
            compute: self.compute.clone(),
            threads: available_threads(),
            seats: Arc::new(Semaphore::new(1)),
            behaviour: Default::default(),
            view: None,
        };
        let (link, broken) = (Link::new(worker.start(), None), Arc::new(OnceLock::new()));
        let shares = shares(requests, self.limits, broken.clone());
        let answer = link
            .work
            .send(Work { assignment: self.assignment, shares, hold: Some(self.ticket.clone()) })
            .await;
        let answer = match answer {
            Ok(Ok(answer)) => answer,
            Ok(Err(WorkerFault::BadShares(fault))) => {
                return Err(Status::invalid_argument(format!("the shares had {fault}")));
            }
            _ => {
                return Err(broken
                    .get()
                    .cloned()
                    .unwrap_or_else(|| Status::internal("the Worker actor failed")));
            }
        };
        for chunk in answer.bytes().chunks(MAX_CHUNK_BYTES / 4) {
            self.reply(multiply_response::Part::Chunk(Bytes::copy_from_slice(chunk))).await?;
        }
        Ok(())
    }
}

/// The chunks of a call. If it breaks, the status to end it with is left in `broken`.
fn shares(
    requests: Streaming<MultiplyRequest>,
    limits: Limits,
    broken: Arc<OnceLock<Status>>,
) -> Shares {
    let chunks = stream::try_unfold(requests, move |mut requests| async move {
        match next_part(&mut requests, limits).await? {
            Some(multiply_request::Part::Chunk(chunk)) => Ok(Some((chunk, requests))),
            Some(multiply_request::Part::Header(_)) => {
                Err(Status::invalid_argument("a second header"))
            }
            None => Ok(None),
        }
    });
    chunks
        .map(move |chunk| {
            chunk.map_err(|status| WorkerFault::new(broken.get_or_init(|| status).message()))
        })
        .boxed()
}
