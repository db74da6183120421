//! The user's stand-in for one remote worker. It makes one connection and never a second, so the
//! shares can only go to the worker that was greeted.

use std::io;
use std::net::Shutdown;
use std::sync::{Arc, Mutex};

use actix::{Actor, ActorContext, ActorFutureExt, Context, Handler, ResponseActFuture, WrapFuture};
use futures_util::{FutureExt, StreamExt, future, stream};
use hyper_util::rt::TokioIo;
use rustls::ClientConfig;
use rustls::pki_types::ServerName;
use sdmm_algebra::Matrix;
use sdmm_phases::online::{Assembly, View};
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncWrite, BufReader};
use tokio::net::TcpStream;
use tokio::sync::oneshot;
use tokio_rustls::TlsConnector;
use tonic::body::Body;
use tonic::codegen::http;
use tonic::transport::{Channel, Endpoint};
use tonic::{Code, Status, Streaming};
use tower::ServiceExt;

use super::framing::request_body;
use super::wire::worker_client::WorkerClient;
use super::wire::{Header, MultiplyResponse, multiply_response};
use super::{FRAME_BYTES, MAX_MESSAGE_BYTES, READ_BYTES, WINDOW_BYTES, tls};
use crate::actors::link::{Assignment, Dismiss, Greet, RevealView, Shares, Work, WorkerFault};
use crate::compute::Compute;

pub(super) struct RemoteWorker {
    address: String,
    tls: Option<Arc<ClientConfig>>,
    compute: Compute,
    keep_view: bool,
    call: Option<Call>,
    /// A copy of what was sent, if it is to be kept.
    sent: Option<Arc<Mutex<Option<Assembly>>>>,
}

/// A job that the worker has accepted.
struct Call {
    shares: oneshot::Sender<Shares>,
    responses: Streaming<MultiplyResponse>,
    socket: Hangup,
}

/// The connection's tasks outlive their handles while a frozen peer blocks them. Closing the
/// socket under them ends them, and frees the masks that their share stream holds.
pub(super) struct Hangup(std::net::TcpStream);

impl Drop for Hangup {
    fn drop(&mut self) {
        let _ = self.0.shutdown(Shutdown::Both);
    }
}

impl RemoteWorker {
    pub fn new(
        address: String,
        tls: Option<Arc<ClientConfig>>,
        compute: Compute,
        keep_view: bool,
    ) -> Self {
        Self { address, tls, compute, keep_view, call: None, sent: None }
    }
}

impl Actor for RemoteWorker {
    type Context = Context<Self>;
}

pub(super) async fn connect(
    address: &str,
    tls: Option<Arc<ClientConfig>>,
) -> Result<(Channel, Hangup), WorkerFault> {
    let open = async {
        let socket = TcpStream::connect(address).await?.into_std()?;
        socket.set_nodelay(true)?;
        io::Result::Ok((Hangup(socket.try_clone()?), TcpStream::from_std(socket)?))
    };
    let (hangup, socket) = open.await.map_err(|error| {
        WorkerFault::new(format!("cannot be reached ({error}); check that it is running"))
    })?;
    let Some(config) = tls else { return Ok((channel_over(socket).await?, hangup)) };
    let handshake = async {
        let name = ServerName::try_from(tls::SERVER_NAME).map_err(io::Error::other)?;
        let socket = BufReader::with_capacity(READ_BYTES, socket);
        let mut secured = TlsConnector::from(config).connect(name, socket).await?;
        secured.get_mut().1.set_buffer_limit(Some(FRAME_BYTES as usize));
        // In TLS 1.3 the worker's verdict on our certificate comes with its first bytes.
        secured.fill_buf().await?;
        Ok(secured)
    };
    let secured =
        handshake.await.map_err(|error| WorkerFault::new(tls::explain_to_user(&error)))?;
    Ok((channel_over(secured).await?, hangup))
}

async fn channel_over(
    connection: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
) -> Result<Channel, WorkerFault> {
    let mut connection = Some(TokioIo::new(connection));
    let once = tower::service_fn(move |_| {
        future::ready(connection.take().ok_or_else(|| io::Error::other("the connection was lost")))
    });
    let endpoint = Endpoint::from_static("http://sdmm")
        .initial_stream_window_size(WINDOW_BYTES)
        .initial_connection_window_size(WINDOW_BYTES)
        .max_frame_size(FRAME_BYTES);
    endpoint
        .connect_with_connector(once)
        .await
        .map_err(|error| WorkerFault::new(format!("does not speak gRPC ({error})")))
}

/// A worker's own words are untrusted, so they are cut short and cleaned.
fn explain(status: &Status) -> String {
    let words: String = status.message().chars().filter(|c| !c.is_control()).take(200).collect();
    match status.code() {
        Code::InvalidArgument
        | Code::OutOfRange
        | Code::ResourceExhausted
        | Code::DeadlineExceeded => format!("refused the job: {words}"),
        Code::Unimplemented => "is not an sdmm worker of this version".into(),
        _ => format!("dropped the connection ({words})"),
    }
}

async fn open_call(
    address: String,
    tls: Option<Arc<ClientConfig>>,
    assignment: Assignment,
) -> Result<(Vec<u8>, Call), WorkerFault> {
    let hint = if tls.is_none() {
        "; if it expects TLS, the cluster file needs its certificate"
    } else {
        ""
    };
    let refused = |status: Status| {
        let hint = if matches!(
            status.code(),
            Code::Unknown | Code::Internal | Code::Cancelled | Code::Unavailable
        ) {
            hint
        } else {
            ""
        };
        WorkerFault::new(explain(&status) + hint)
    };
    let (channel, socket) = connect(&address, tls).await?;
    let [rows, inner, cols] =
        [assignment.block.m, assignment.block.n, assignment.block.p].map(|size| size as u64);
    let header = Header { modulus: assignment.field.modulus().to_string(), rows, inner, cols };
    let (shares, coming) = oneshot::channel::<Shares>();
    let chunks =
        coming.map(|shares| shares.unwrap_or_else(|_| stream::empty().boxed())).flatten_stream();
    let mut body = Some(request_body(header, chunks.filter_map(|chunk| future::ready(chunk.ok()))));
    let channel = channel.map_request(move |request: http::Request<Body>| {
        request.map(|_| body.take().unwrap_or_default())
    });
    let mut client = WorkerClient::new(channel).max_decoding_message_size(MAX_MESSAGE_BYTES);
    let mut responses = client.multiply(stream::empty()).await.map_err(refused)?.into_inner();
    match responses.message().await.map_err(refused)?.and_then(|response| response.part) {
        Some(multiply_response::Part::Accepted(accepted)) => {
            Ok((accepted.instance.into(), Call { shares, responses, socket }))
        }
        _ => Err(WorkerFault::new("did not accept the job")),
    }
}

async fn finish_call(
    call: Option<Call>,
    shares: Shares,
    assignment: Assignment,
    compute: Compute,
) -> Result<Matrix, WorkerFault> {
    let gone = || WorkerFault::new("dropped the connection before it got its shares");
    let Call { shares: sender, mut responses, socket: _socket } = call.ok_or_else(gone)?;
    // If this fails, the responses say why.
    let _ = sender.send(shares);
    let malformed = |fault| WorkerFault::new(format!("answered with {fault}"));
    let mut answer = Assembly::for_answer(assignment.field, assignment.block);
    while let Some(response) =
        responses.message().await.map_err(|status| WorkerFault::new(explain(&status)))?
    {
        match response.part {
            Some(multiply_response::Part::Chunk(chunk)) => {
                answer.push(&chunk).map_err(malformed)?
            }
            _ => return Err(WorkerFault::new("answered with something that is not a matrix")),
        }
    }
    let finished = compute
        .run("Worker", || answer.finish())
        .await
        .map_err(|error| WorkerFault::new(error.to_string()))?;
    Ok(finished.map_err(malformed)?.remove(0))
}

impl Handler<Greet> for RemoteWorker {
    type Result = ResponseActFuture<Self, Result<Vec<u8>, WorkerFault>>;

    fn handle(&mut self, Greet(assignment): Greet, _: &mut Context<Self>) -> Self::Result {
        let opening =
            open_call(self.address.clone(), self.tls.clone(), assignment).into_actor(self);
        Box::pin(opening.map(|opened, actor, _| {
            let (instance, call) = opened?;
            actor.call = Some(call);
            Ok(instance)
        }))
    }
}

impl Handler<Work> for RemoteWorker {
    type Result = ResponseActFuture<Self, Result<Matrix, WorkerFault>>;

    fn handle(
        &mut self,
        Work { assignment, mut shares, .. }: Work,
        _: &mut Context<Self>,
    ) -> Self::Result {
        if self.keep_view {
            let sent = Arc::new(Mutex::new(Some(Assembly::for_shares(
                assignment.field,
                assignment.block,
            ))));
            self.sent = Some(sent.clone());
            let copy = move |chunk: Result<bytes::Bytes, WorkerFault>| {
                if let Some(copy) = sent.lock().ok().as_deref_mut().and_then(Option::as_mut) {
                    copy.push(chunk.as_ref().map_err(Clone::clone)?)?;
                }
                chunk
            };
            shares = shares.map(copy).boxed();
        }
        Box::pin(
            finish_call(self.call.take(), shares, assignment, self.compute.clone())
                .into_actor(self),
        )
    }
}

impl Handler<RevealView> for RemoteWorker {
    type Result = Option<View>;

    fn handle(&mut self, _: RevealView, _: &mut Context<Self>) -> Self::Result {
        self.sent.take()?.lock().ok()?.take()?.finish_shares().ok()
    }
}

impl Handler<Dismiss> for RemoteWorker {
    type Result = ();

    fn handle(&mut self, _: Dismiss, context: &mut Context<Self>) {
        context.stop();
    }
}
