//! One connection to a worker. It never reconnects by itself, so what is sent on it can only go to
//! the worker that was greeted on it.

use std::cell::Cell;
use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use futures_util::stream::FuturesUnordered;
use futures_util::{StreamExt, future};
use hyper_util::rt::TokioIo;
use rustix::io::Errno;
use rustls::ClientConfig;
use rustls::pki_types::ServerName;
use sdmm_storage::store::PlacementId;
use tokio::io::{AsyncBufReadExt, AsyncRead, AsyncWrite, BufReader};
use tokio::net::TcpStream;
use tokio::task::AbortHandle;
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsConnector;
use tonic::Status;
use tonic::transport::{Channel, Endpoint};
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_client::HealthClient;

use crate::actors::link::{Greeting, WorkerFault};
use crate::net::transport::batching::Batched;
use crate::net::transport::pulse::{self, SILENCE_SECONDS};
use crate::net::transport::socket::{Metered, Socket};
use crate::net::transport::status::is_lost;
use crate::net::transport::tuning::{FRAME_BYTES, PING_PATIENCE, READ_BYTES};
use crate::net::trust::{identity, tls};

/// The time between HTTP/2 pings, which are the only signs of life from a worker too old for beats.
const PING_INTERVAL: Duration = Duration::from_secs(10);
/// How long one of a name's addresses may take to accept before the next is tried beside it.
const ACCEPT_HEAD_START: Duration = Duration::from_millis(250);
/// The further time that it then has for its handshake.
const HANDSHAKE_HEAD_START: Duration = Duration::from_secs(2);

pub(in crate::net) struct Connection {
    channel: Channel,
    /// Whether it was closed because its worker fell silent.
    is_silent: Arc<AtomicBool>,
    hangup: Hangup,
    /// The last segment of the share that it last multiplied by, and the worker's greeting then.
    pub last_served: Option<(PlacementId, Greeting)>,
}

impl Connection {
    /// A handle for making calls on this connection.
    pub fn channel(&self) -> Channel {
        self.channel.clone()
    }

    /// False once either end has closed it.
    pub fn is_open(&self) -> bool {
        !self.is_silent() && self.hangup.socket.is_open()
    }

    /// Whether it was closed because its worker fell silent.
    pub fn is_silent(&self) -> bool {
        self.is_silent.load(Relaxed)
    }

    /// How many bytes have come from the worker.
    pub fn heard(&self) -> u64 {
        self.hangup.socket.heard()
    }

    /// The true cause of a fault, if it only shows that we hung up on a silent worker.
    pub fn explain(&self, fault: WorkerFault) -> WorkerFault {
        if self.is_silent() { silent() } else { fault }
    }

    /// Makes a round trip that asks nothing of the worker, and that every release answers.
    pub async fn probe(&self) -> Result<(), Status> {
        match HealthClient::new(self.channel()).check(HealthCheckRequest::default()).await {
            Err(status) if is_lost(&status) => Err(status),
            _ => Ok(()),
        }
    }
}

/// Closes the socket when it is dropped. The connection's tasks outlive their handles while a
/// frozen peer blocks them; this ends them, and frees the masks that their share stream holds.
struct Hangup {
    socket: Arc<Socket>,
    /// The task that sends beats and listens for the worker's.
    watcher: Option<AbortHandle>,
}

impl Drop for Hangup {
    fn drop(&mut self) {
        self.socket.hang_up();
        self.watcher.iter().for_each(AbortHandle::abort);
    }
}

fn silent() -> WorkerFault {
    WorkerFault::new(format!(
        "has been silent for {SILENCE_SECONDS} s or more: it is frozen, or its host or link is down"
    ))
}

pub(super) fn unreachable(error: impl std::fmt::Display) -> WorkerFault {
    WorkerFault::new(format!("cannot be reached ({error}); check that it is running"))
}

/// The fault for a connection that could not be made, which may be this process's own.
fn not_connected(error: io::Error) -> WorkerFault {
    if Errno::from_io_error(&error) == Some(Errno::MFILE) {
        WorkerFault::new("was not called, since you have too many open files; raise `ulimit -n`")
    } else {
        unreachable(error)
    }
}

/// Connects to whichever of a name's addresses answers first, with a head start for each over the
/// next. The worker may send `window` bytes before they are taken.
pub(in crate::net) async fn connect(
    addresses: &[SocketAddr],
    tls: Option<Arc<ClientConfig>>,
    window: u32,
) -> Result<Connection, WorkerFault> {
    let has_accepted = Cell::new(false);
    // A failed handshake says more than an address at which nothing listens.
    let telling_fault = Cell::new(None);
    let attempt = async |address: SocketAddr| {
        let socket =
            TcpStream::connect(address).await.and_then(Socket::new).map_err(not_connected)?;
        has_accepted.set(true);
        let connection = handshake(socket, tls.clone(), window).await;
        let connection = connection.inspect_err(|fault| telling_fault.set(Some(fault.clone())))?;
        // Without TLS, nothing has yet shown that a worker is there.
        if tls.is_none() && addresses.len() > 1 {
            connection
                .probe()
                .await
                .map_err(|_| {
                    unreachable(
                        "it hung up; if it expects TLS, the cluster file needs its certificate",
                    )
                })
                .inspect_err(|fault| telling_fault.set(Some(fault.clone())))?;
        }
        Ok(connection)
    };
    let race = async {
        let mut untried = addresses.iter();
        let mut attempts = FuturesUnordered::new();
        let mut fault = unreachable("its name has no address");
        loop {
            attempts.extend(untried.next().map(|&address| attempt(address)));
            let head_start = async {
                sleep(ACCEPT_HEAD_START).await;
                if has_accepted.get() {
                    sleep(HANDSHAKE_HEAD_START).await;
                }
            };
            tokio::select! {
                ended = attempts.next() => match ended {
                    Some(Ok(connection)) => return Ok(connection),
                    Some(Err(latest)) => fault = latest,
                    None => return Err(telling_fault.take().unwrap_or(fault)),
                },
                () = head_start, if untried.len() > 0 => {}
            }
        }
    };
    timeout(Duration::from_secs(SILENCE_SECONDS), race).await.map_err(|_| silent())?
}

/// Starts TLS, if there is to be any, and then HTTP/2.
async fn handshake(
    socket: Arc<Socket>,
    tls: Option<Arc<ClientConfig>>,
    window: u32,
) -> Result<Connection, WorkerFault> {
    let hangup = Hangup { socket: socket.clone(), watcher: None };
    let socket = Metered(socket);
    let Some(config) = tls else { return start_http2(socket, hangup, window).await };
    let secure = async {
        let name = ServerName::try_from(identity::SERVER_NAME).map_err(io::Error::other)?;
        let socket = BufReader::with_capacity(READ_BYTES, socket);
        let mut secured = TlsConnector::from(config).connect(name, socket).await?;
        secured.get_mut().1.set_buffer_limit(Some(FRAME_BYTES as usize));
        // In TLS 1.3 the worker's verdict on our certificate comes with its first bytes.
        secured.fill_buf().await?;
        Ok(secured)
    };
    let secured = secure.await.map_err(|error| WorkerFault::new(tls::explain_to_user(&error)))?;
    start_http2(secured, hangup, window).await
}

async fn start_http2(
    transport: impl AsyncRead + AsyncWrite + Send + Unpin + 'static,
    mut hangup: Hangup,
    window: u32,
) -> Result<Connection, WorkerFault> {
    let mut transport = Some(TokioIo::new(Batched::new(transport)));
    let once = tower::service_fn(move |_| {
        future::ready(transport.take().ok_or_else(|| io::Error::other("the connection was lost")))
    });
    // The connection's window is wider than a call's, which leaves room for beats.
    let endpoint = Endpoint::from_static("http://sdmm")
        .initial_stream_window_size(window)
        .initial_connection_window_size(window + FRAME_BYTES)
        .max_frame_size(FRAME_BYTES)
        .http2_keep_alive_interval(PING_INTERVAL)
        .keep_alive_timeout(PING_PATIENCE)
        .keep_alive_while_idle(true);
    let channel = endpoint.connect_with_connector(once).await;
    let channel =
        channel.map_err(|error| WorkerFault::new(format!("does not speak gRPC ({error})")))?;
    let is_silent = Arc::<AtomicBool>::default();
    let watch = watch(channel.clone(), hangup.socket.clone(), is_silent.clone());
    hangup.watcher = Some(tokio::spawn(watch).abort_handle());
    Ok(Connection { channel, is_silent, hangup, last_served: None })
}

/// Keeps a connection alive, and closes it if its worker falls silent.
async fn watch(channel: Channel, socket: Arc<Socket>, is_silent: Arc<AtomicBool>) {
    pulse::until_silent(channel, &socket).await;
    is_silent.store(true, Relaxed);
    socket.hang_up();
}
