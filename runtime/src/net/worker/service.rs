//! The gRPC service: admits each call, and hands it to the actors' thread.

use std::io::{self, ErrorKind};
use std::sync::Arc;

use bytes::Bytes;
use futures_util::StreamExt;
use futures_util::stream;
use sdmm_storage::worker_state::{Listed, Shares, StateFolder};
use tokio::sync::{mpsc, watch};
use tokio_stream::wrappers::ReceiverStream;
use tonic::codegen::BoxStream;
use tonic::{Code, Request, Response, Status, Streaming};

use super::admission::{Admission, Ticket};
use super::call::{Call, Requests};
use super::listener::{Listener, Peer};
use super::metrics::Counters;
use super::pace::Pace;
use super::recent_tags::RecentTags;
use super::{fetch, job};
use crate::actors::link::{Fetch, Greet};
use crate::actors::worker::{UserShares, on_disk};
use crate::compute::Compute;
use crate::net::transport::header::{Method, sixteen_bytes};
use crate::net::transport::pulse;
use crate::net::transport::status::status_of;
use crate::net::transport::wire::{
    Accepted, Beat, Description, Header, Known, Listing, Mark, MultiplyRequest, MultiplyResponse,
    Name, Placed, multiply_request, worker_server,
};

type Incoming = Request<Streaming<MultiplyRequest>>;
type Outgoing = Result<Response<BoxStream<MultiplyResponse>>, Status>;

/// All that the calls to one worker share.
pub(super) struct Service {
    pub admission: Admission,
    /// Random, and fixed while the process lives.
    pub instance: Bytes,
    pub compute: Compute,
    /// The thread on which the actors run.
    pub arbiter: actix::ArbiterHandle,
    pub state: Option<StateFolder>,
    pub tags: Arc<RecentTags>,
    pub shares: Arc<Shares>,
    pub listener: Arc<Listener>,
    pub counters: Arc<Counters>,
    /// Turns true when the worker has been told to stop and its last job is over.
    pub is_drained: watch::Receiver<bool>,
}

/// What a streaming call asks for.
enum Asked {
    Job(Greet),
    Fetch(Fetch),
}

/// What an error of the state folder means, and its cure, in words for a user.
fn explain_state_fault(error: &io::Error) -> String {
    match error.kind() {
        ErrorKind::NotFound => {
            "its state folder is gone or was replaced; have its operator put it back, or restart the \
             worker"
                .into()
        }
        ErrorKind::StorageFull | ErrorKind::QuotaExceeded => {
            "the disk of its state folder is full; have its operator make room".into()
        }
        _ => format!("its state folder cannot be written ({error}); tell its operator"),
    }
}

/// Logs that a tag cannot be kept, and returns what the user is told of it.
fn cannot_record(error: io::Error) -> Status {
    tracing::error!(%error, "cannot record a bundle's tag");
    let cause = explain_state_fault(&error);
    Status::resource_exhausted(format!("it cannot record the bundle's tag, since {cause}"))
}

impl Service {
    /// The user behind a request, if they are still admitted.
    fn peer_of<'a, T>(&self, request: &'a Request<T>) -> Result<&'a Peer, Status> {
        let peer = request.extensions().get().filter(|peer| self.listener.still_admits(peer));
        peer.ok_or_else(|| Status::unavailable("this user is no longer admitted"))
    }

    fn shares_of(&self, peer: &Peer) -> UserShares {
        UserShares { shares: self.shares.clone(), owner: peer.owner() }
    }

    /// Why the state folder is no use, and the cure, if it is none.
    pub async fn state_fault(&self) -> Option<String> {
        let shares = self.shares.clone();
        let tags = self.tags.clone();
        let error =
            on_disk(move || shares.probe().and_then(|()| tags.seen.probe())).await.ok()?.err()?;
        Some(explain_state_fault(&error))
    }

    /// Reads a call's header, and sets aside what it needs, waiting for that if the header says so.
    async fn admit(
        &self,
        method: Method,
        peer: &Peer,
        requests: &mut Requests,
    ) -> Result<(Header, Asked, Ticket), Status> {
        let idle = self.admission.limits.idle;
        let first = Pace::Steady.keep(&peer.socket, idle, requests.next()).await?;
        let Some(multiply_request::Part::Header(header)) = first else {
            return Err(Status::invalid_argument("the first message must be a header"));
        };
        if method == Method::Fetch {
            let fetch = header.to_fetch()?;
            return Ok((header, Asked::Fetch(fetch), self.admission.admit_fetch().await?));
        }
        let greet = header.to_greeting(method)?;
        if greet.has_tag {
            self.tags.seen.make_ready().map_err(cannot_record)?;
        }
        let ticket = self.admission.admit(&greet).await?;
        Ok((header, Asked::Job(greet), ticket))
    }

    async fn open(&self, method: Method, request: Incoming) -> Outgoing {
        let peer = self.peer_of(&request)?.clone();
        let mut requests = Requests::new(request.into_inner());
        let admitted = self.admit(method, &peer, &mut requests).await;
        let (header, asked, ticket) = admitted.inspect_err(|status| {
            self.counters.jobs_refused.add(1);
            // A busy worker refuses many jobs that are only going to wait their turn.
            if matches!(status.code(), Code::ResourceExhausted | Code::Cancelled) {
                tracing::debug!(%peer, reason = status.message(), "job refused");
            } else {
                tracing::warn!(%peer, reason = status.message(), "job refused");
            }
        })?;
        let (replies, mut responses) = mpsc::channel(2);
        let instance = self.instance.clone();
        let call = Call {
            method,
            shares: self.shares_of(&peer),
            peer,
            accepted: Accepted { instance, packed: header.packed, share: None },
            limits: self.admission.limits,
            compute: self.compute.clone(),
            counters: self.counters.clone(),
            replies,
        };
        self.arbiter.spawn_fn(move || {
            actix::spawn(async move {
                match asked {
                    Asked::Job(greet) => call.run(job::serve(&call, greet, ticket, requests)).await,
                    Asked::Fetch(lines) => call.run(fetch::serve(&call, lines, ticket)).await,
                }
            });
        });
        // `accepted` and the start of the answer then leave in one write with the headers.
        let start = if header.eager {
            [responses.recv().await, responses.recv().await]
        } else {
            [None, None]
        };
        let start = stream::iter(start.into_iter().flatten());
        Ok(Response::new(start.chain(ReceiverStream::new(responses)).boxed()))
    }
}

fn placed(listed: Listed) -> Placed {
    Placed {
        id: listed.id.to_vec().into(),
        rows: listed.rows as u64,
        cols: listed.cols as u64,
        bytes: listed.bytes,
        lease_left_milliseconds: listed.lease_left.as_millis() as u64,
        share: listed.share.map(|share| share as u32),
    }
}

#[tonic::async_trait]
impl worker_server::Worker for Service {
    async fn multiply(&self, request: Incoming) -> Outgoing {
        self.open(Method::Multiply, request).await
    }

    async fn place(&self, request: Incoming) -> Outgoing {
        self.open(Method::Place, request).await
    }

    async fn append(&self, request: Incoming) -> Outgoing {
        self.open(Method::Append, request).await
    }

    async fn apply(&self, request: Incoming) -> Outgoing {
        self.open(Method::Apply, request).await
    }

    async fn fetch(&self, request: Incoming) -> Outgoing {
        self.open(Method::Fetch, request).await
    }

    async fn list(&self, request: Request<Mark>) -> Result<Response<Listing>, Status> {
        let peer = self.peer_of(&request)?;
        if self.listener.tls.is_none() {
            return Err(Status::permission_denied(
                "lists nothing, because it serves plaintext: it cannot tell its users apart, and \
                 a matrix's id is all that keeps others from it",
            ));
        }
        let placed = self.shares_of(peer).list().into_iter().map(placed).collect();
        Ok(Response::new(Listing { placed }))
    }

    async fn release(&self, request: Request<Name>) -> Result<Response<Known>, Status> {
        let shares = self.shares_of(self.peer_of(&request)?);
        let known = shares.release(sixteen_bytes(&request.get_ref().name)?).await;
        let known = known.inspect_err(|fault| tracing::error!("the worker {fault}"));
        Ok(Response::new(Known { known: known.map_err(status_of)? }))
    }

    async fn record(&self, request: Request<Name>) -> Result<Response<Known>, Status> {
        let peer = self.peer_of(&request)?;
        let Name { name, nonce } = request.get_ref();
        let known = self.tags.record(sixteen_bytes(name)?, sixteen_bytes(nonce).ok());
        let known = known.map_err(cannot_record)?;
        if known {
            self.counters.bundles_reused.add(1);
            tracing::warn!(%peer, "a bundle was used twice");
        }
        Ok(Response::new(Known { known }))
    }

    async fn pulse(
        &self,
        request: Request<Streaming<Beat>>,
    ) -> Result<Response<BoxStream<Beat>>, Status> {
        let socket = self.peer_of(&request)?.socket.clone();
        let interval = pulse::interval(self.admission.limits.idle);
        let is_drained = self.is_drained.clone();
        Ok(Response::new(pulse::of_worker(request.into_inner(), socket, interval, is_drained)))
    }

    async fn describe(&self, request: Request<Mark>) -> Result<Response<Description>, Status> {
        let owner = self.peer_of(&request)?.owner();
        let state_fault = self.state_fault().await.unwrap_or_default();
        Ok(Response::new(Description {
            instance: self.instance.clone(),
            version: env!("CARGO_PKG_VERSION").into(),
            free_jobs: self.admission.free_jobs(),
            free_memory_bytes: self.admission.free_memory_bytes(),
            free_placed_bytes: self.shares.free_bytes_for(owner),
            free_state_bytes: self.state.as_ref().and_then(StateFolder::free_bytes),
            state_fault,
        }))
    }
}
