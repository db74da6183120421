//! Accepting connections: a bounded number, each authenticated within a deadline, and kept only
//! while its user is there and is admitted.

use std::net::SocketAddr;
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll};
use std::time::Duration;
use std::{fmt, io};

use tokio::io::{AsyncRead, AsyncWrite, BufReader, ReadBuf};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{OwnedSemaphorePermit, Semaphore, mpsc};
use tokio::task::AbortHandle;
use tokio_rustls::TlsAcceptor;
use tokio_stream::wrappers::ReceiverStream;
use tonic::transport::server::Connected;

use super::metrics::Counters;
use crate::net::error::NetError;
use crate::net::transport::batching::Batched;
use crate::net::transport::pulse;
use crate::net::transport::socket::{Metered, Socket};
use crate::net::transport::tuning::READ_BYTES;
use crate::net::trust::identity::{Certificate, Identity};
use crate::net::trust::tls::{self, OwnIdentity};
use crate::net::trust::users::Users;

const MOST_CONNECTIONS: usize = 512;
const HANDSHAKE_PATIENCE: Duration = Duration::from_secs(10);
/// The pause after a failed accept, such as when the process is out of descriptors.
pub(super) const ACCEPT_PAUSE: Duration = Duration::from_millis(100);

/// The user at the other end of a connection.
#[derive(Clone)]
pub(super) struct Peer {
    address: SocketAddr,
    /// The certificate that is listed for their key, unless the worker serves plaintext.
    user: Option<Arc<Certificate>>,
    pub socket: Arc<Socket>,
}

impl Peer {
    /// Whose shares it may use. Without TLS all users are one, and only a placement's random id
    /// keeps them apart.
    pub fn owner(&self) -> [u8; 32] {
        self.user.as_ref().map_or([0; 32], |user| user.key_digest())
    }
}

impl fmt::Display for Peer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.user.iter().try_for_each(|user| write!(f, "{}@", user.name))?;
        self.address.fmt(f)
    }
}

/// A socket, with TLS or without.
trait Transport: AsyncRead + AsyncWrite + Send {}
impl<T: AsyncRead + AsyncWrite + Send> Transport for T {}

/// The connection of an admitted user.
pub(super) struct Inbound {
    socket: Pin<Box<dyn Transport>>,
    peer: Peer,
    /// The task that closes it if the user falls silent or is removed.
    watcher: AbortHandle,
    _slot: OwnedSemaphorePermit,
}

impl Drop for Inbound {
    fn drop(&mut self) {
        self.watcher.abort();
    }
}

type Connections = ReceiverStream<io::Result<Inbound>>;
type Ready = mpsc::Sender<io::Result<Inbound>>;

/// An open port, which is closed when this is dropped if not before.
pub(super) struct Accepting {
    task: AbortHandle,
    _ready: Ready,
}

impl Accepting {
    pub fn close(&self) {
        self.task.abort();
    }
}

impl Drop for Accepting {
    fn drop(&mut self) {
        self.close();
    }
}

/// What a worker needs in order to serve over TLS.
#[derive(Clone)]
pub(super) struct Tls {
    pub acceptor: TlsAcceptor,
    pub users: Arc<Users>,
    pub identity: Arc<OwnIdentity>,
}

impl Tls {
    pub fn new(identity: Identity, users: Users) -> Self {
        let identity = Arc::new(OwnIdentity::new(identity));
        let users = Arc::new(users);
        Self {
            acceptor: tls::server_config(identity.clone(), users.clone()).into(),
            users,
            identity,
        }
    }

    /// Reads the users' certificates and the worker's own again. The worker serves on with its old
    /// one if that cannot be read, so only a fault with the users' is returned.
    pub fn reload(&self) -> Result<(), NetError> {
        if let Err(error) = self.identity.reload() {
            tracing::warn!(%error, "the worker's own certificate is left as it was");
        }
        let reloaded = self.users.reload();
        self.warn_of_expiry();
        reloaded
    }

    /// Logs each certificate that expires within 30 days.
    pub fn warn_of_expiry(&self) {
        if let Some(notice) = self.identity.current().certificate.notice() {
            tracing::warn!(
                "this worker's certificate {notice}; run `sdmm keys renew`, and send the new .crt \
                 file to every user"
            );
        }
        for (name, notice) in self.users.notices() {
            tracing::warn!(
                "the certificate of user {name} {notice}; they run `sdmm keys renew`, and send the \
                 new .crt file"
            );
        }
    }
}

/// Decides who may connect, and for how long.
pub(super) struct Listener {
    pub tls: Option<Tls>,
    idle: Duration,
    /// A permit for each connection that may be open.
    slots: Arc<Semaphore>,
    counters: Arc<Counters>,
}

impl Listener {
    pub fn new(tls: Option<Tls>, idle: Duration, counters: Arc<Counters>) -> Self {
        Self { tls, idle, slots: Arc::new(Semaphore::new(MOST_CONNECTIONS)), counters }
    }

    /// How many connections are open.
    pub fn connections(&self) -> usize {
        MOST_CONNECTIONS - self.slots.available_permits()
    }

    /// Returns the connections of admitted users, and a handle that closes the port. The stream
    /// does not end when the port is closed, since that would shut the open connections down.
    pub fn accept(self: Arc<Self>, port: TcpListener) -> (Connections, Accepting) {
        let (ready, connections) = mpsc::channel(16);
        let task = tokio::spawn(self.accept_all(port, ready.clone())).abort_handle();
        (ReceiverStream::new(connections), Accepting { task, _ready: ready })
    }

    async fn accept_all(self: Arc<Self>, port: TcpListener, ready: Ready) {
        loop {
            let Ok((socket, address)) = port.accept().await else {
                tokio::time::sleep(ACCEPT_PAUSE).await;
                continue;
            };
            let Ok(slot) = self.slots.clone().try_acquire_owned() else {
                self.refuse(address, "too many connections");
                continue;
            };
            let listener = self.clone();
            let ready = ready.clone();
            tokio::spawn(async move {
                let handshake = listener.handshake(socket, address);
                let outcome = tokio::time::timeout(HANDSHAKE_PATIENCE, handshake).await;
                let (socket, peer) = match outcome.map_err(io::Error::from).flatten() {
                    Ok(admitted) => admitted,
                    Err(error) => {
                        return listener.refuse(address, &tls::explain_to_operator(&error));
                    }
                };
                let watcher = tokio::spawn(listener.watch(peer.clone())).abort_handle();
                let _ = ready.send(Ok(Inbound { socket, peer, watcher, _slot: slot })).await;
            });
        }
    }

    fn refuse(&self, address: SocketAddr, reason: &str) {
        self.counters.connections_refused.add(1);
        tracing::warn!(%address, reason, "connection refused");
    }

    async fn handshake(
        &self,
        socket: TcpStream,
        address: SocketAddr,
    ) -> io::Result<(Pin<Box<dyn Transport>>, Peer)> {
        socket.peek(&mut [0]).await?;
        let mut peer = Peer { address, user: None, socket: Socket::new(socket)? };
        let socket = Metered(peer.socket.clone());
        let Some(tls) = &self.tls else { return Ok((Box::pin(Batched::new(socket)), peer)) };
        let secured = tls.acceptor.accept(BufReader::with_capacity(READ_BYTES, socket)).await?;
        let chain = secured.get_ref().1.peer_certificates();
        peer.user = chain.and_then(|chain| tls.users.listed_for(chain.first()?)).map(Arc::new);
        Ok((Box::pin(Batched::new(secured)), peer))
    }

    /// Whether a user is still admitted. It closes the connection of one who has been removed, or
    /// has expired, since the handshake.
    pub fn still_admits(&self, peer: &Peer) -> bool {
        let is_admitted = self.tls.as_ref().is_none_or(|tls| {
            let listed = peer.user.as_ref().and_then(|user| tls.users.listed(&user.public_key));
            listed.is_some_and(|user| user.lapse().is_none())
        });
        if !is_admitted {
            tracing::warn!(%peer, reason = "the user was removed or has expired", "connection closed");
            peer.socket.hang_up();
        }
        is_admitted
    }

    /// Closes a connection whose user is no longer admitted or no longer there. One who is there
    /// answers the ping that follows one idle time, within another.
    async fn watch(self: Arc<Self>, peer: Peer) {
        let tick = pulse::interval(self.idle);
        let mut before = 0;
        let mut silence = Duration::ZERO;
        while self.still_admits(&peer) {
            let moved = peer.socket.heard() + peer.socket.written();
            silence = if moved > before { Duration::ZERO } else { silence + tick };
            before = moved;
            if silence > 2 * self.idle {
                tracing::warn!(%peer, reason = "the user fell silent", "connection closed");
                return peer.socket.hang_up();
            }
            tokio::time::sleep(tick).await;
        }
    }
}

impl Connected for Inbound {
    type ConnectInfo = Peer;

    fn connect_info(&self) -> Peer {
        self.peer.clone()
    }
}

impl AsyncRead for Inbound {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        self.socket.as_mut().poll_read(context, buffer)
    }
}

impl AsyncWrite for Inbound {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.socket.as_mut().poll_write(context, bytes)
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.socket.as_mut().poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        self.socket.as_mut().poll_shutdown(context)
    }
}
