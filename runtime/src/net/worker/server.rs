//! A long-running worker: how it starts, and how it stops.

use std::net::{SocketAddr, TcpListener};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use crossbeam_channel::{Receiver, bounded};
use futures_util::FutureExt;
use sdmm_algebra::available_threads;
use sdmm_phases::offline::system_seed;
use sdmm_storage::worker_state::{Loss, SeenTags, Shares, StateFolder};
use tokio::sync::{Notify, watch};
use tonic_health::ServingStatus;

use super::admission::{Admission, Limits, MIB};
use super::listener::{Listener, Tls};
use super::metrics::Counters;
use super::recent_tags::RecentTags;
use super::service::Service;
use super::status_page;
use crate::Error;
use crate::actors::worker::on_disk;
use crate::compute::Compute;
use crate::host::Host;
use crate::net::error::NetError;
use crate::net::transport::tuning::{FRAME_BYTES, MAX_MESSAGE_BYTES, PING_PATIENCE, window};
use crate::net::transport::wire::worker_server::WorkerServer;
use crate::net::trust::identity::Identity;
use crate::net::trust::users::Users;

/// How long running jobs get to finish once the worker is told to stop.
const DRAIN: Duration = Duration::from_secs(20);
/// The longest time between two looks for shares whose lease has run out.
const SWEEP_INTERVAL: Duration = Duration::from_secs(10);
/// Pings at least this often keep a middlebox from cutting off a user who sends no beats.
const LONGEST_PING_INTERVAL: Duration = Duration::from_secs(20);
const STREAMS_PER_CONNECTION: u32 = 16;

/// Whom a worker serves.
pub enum Security {
    Tls { identity: Identity, users: Users },
    InsecurePlaintext,
}

/// A port that is bound, and the address that it got.
struct Port {
    socket: TcpListener,
    address: SocketAddr,
}

impl Port {
    fn bind(address: &str) -> Result<Self, NetError> {
        let bound = TcpListener::bind(address).and_then(|socket| {
            socket.set_nonblocking(true)?;
            Ok(Self { address: socket.local_addr()?, socket })
        });
        bound.map_err(|source| match source.kind() {
            std::io::ErrorKind::InvalidInput => NetError::NotAddress(address.into()),
            _ => NetError::CannotListen { address: address.into(), source },
        })
    }

    /// Hands the port to this thread's runtime.
    fn register(self) -> Result<tokio::net::TcpListener, NetError> {
        let address = self.address.to_string();
        let registered = tokio::net::TcpListener::from_std(self.socket);
        registered.map_err(|source| NetError::CannotListen { address, source })
    }
}

/// A worker that has its port and its state, and does not yet serve.
pub struct Server {
    port: Port,
    metrics_port: Option<Port>,
    tls: Option<Tls>,
    limits: Limits,
    state: Option<StateFolder>,
    tags: SeenTags,
    shares: Shares,
}

/// A worker at work, until this is dropped.
pub struct Serving {
    pub address: SocketAddr,
    pub metrics_address: Option<SocketAddr>,
    tls: Option<Tls>,
    stop: Arc<Notify>,
    abort: Arc<Notify>,
    ended: Receiver<Result<(), Error>>,
    _host: Host,
}

impl Serving {
    /// Takes no more jobs, and ends when the running ones have.
    pub fn stop(&self) {
        self.stop.notify_one();
    }

    /// Ends at once.
    pub fn abort(&self) {
        self.abort.notify_one();
    }

    /// Reads its users' certificates and its own again.
    pub fn reload(&self) -> Result<(), NetError> {
        self.tls.as_ref().map_or(Ok(()), Tls::reload)
    }

    /// Returns when it has ended. The first caller is told the failure, if there was one.
    pub fn wait(&self) -> Result<(), Error> {
        self.ended.recv().unwrap_or(Ok(()))
    }
}

impl Server {
    /// Makes a worker that listens at `address`. With a `state` folder, what it keeps outlasts it.
    /// Nothing is removed from there until it serves.
    pub fn bind(
        address: &str,
        security: Security,
        limits: Limits,
        state: Option<&Path>,
    ) -> Result<Self, Error> {
        limits.check()?;
        let state = state.map(StateFolder::open).transpose()?;
        let tags = SeenTags::open(state.as_ref())?;
        let shares = Shares::open(state.as_ref(), limits.placed_bytes(), limits.lease)?;
        let shares = shares.with_owner_cap(limits.placed_bytes_per_user());
        let tls = match security {
            Security::Tls { identity, users } => Some(Tls::new(identity, users)),
            Security::InsecurePlaintext => None,
        };
        Ok(Self {
            port: Port::bind(address)?,
            metrics_port: None,
            tls,
            limits,
            state,
            tags,
            shares,
        })
    }

    /// Binds a port for metrics too, if an address is given.
    pub fn with_metrics(self, address: Option<&str>) -> Result<Self, NetError> {
        Ok(Self { metrics_port: address.map(Port::bind).transpose()?, ..self })
    }

    /// Serves on a thread of its own.
    pub fn start(self) -> Result<Serving, Error> {
        let (end, ended) = bounded(1);
        let serving = Serving {
            address: self.address(),
            metrics_address: self.metrics_port.as_ref().map(|port| port.address),
            tls: self.tls.clone(),
            stop: Arc::default(),
            abort: Arc::default(),
            ended,
            _host: Host::start()?,
        };
        let stop = serving.stop.clone();
        let abort = serving.abort.clone();
        serving._host.call("Worker", None, async move || {
            let serve = self.serve(async move { stop.notified().await })?;
            actix::spawn(async move {
                let _ = end.send(tokio::select! {
                    served = serve => served,
                    () = abort.notified() => Ok(()),
                });
            });
            Ok(())
        })?;
        Ok(serving)
    }

    #[cfg(test)]
    pub(in crate::net) fn users(&self) -> Option<Arc<Users>> {
        self.tls.as_ref().map(|tls| tls.users.clone())
    }

    pub(in crate::net) fn address(&self) -> SocketAddr {
        self.port.address
    }

    /// Does the last of what can fail in starting, and returns the future that serves until `stop`.
    pub(in crate::net) fn serve<Stop: Future<Output = ()>>(
        self,
        stop: Stop,
    ) -> Result<impl Future<Output = Result<(), Error>> + use<Stop>, Error> {
        let address = self.address();
        let counters = Arc::<Counters>::default();
        let (drained, is_drained) = watch::channel(false);
        let service = Arc::new(Service {
            admission: Admission::new(self.limits),
            instance: Bytes::copy_from_slice(&system_seed()?[..16]),
            compute: Compute::start(available_threads().max(2))?,
            arbiter: actix::Arbiter::current(),
            state: self.state,
            tags: Arc::new(RecentTags::new(self.tags)),
            shares: Arc::new(self.shares),
            listener: Arc::new(Listener::new(self.tls, self.limits.idle, counters.clone())),
            counters,
            is_drained,
        });
        let socket = self.port.register()?;
        if let Some(port) = self.metrics_port {
            actix::spawn(status_page::serve(port.register()?, service.clone()));
        }
        tracing::info!(%address, limits = ?self.limits, "listening");
        report(service.shares.sweep(), &service.counters);
        actix::spawn(sweep_for_ever(service.clone()));
        if let Some(tls) = service.listener.tls.clone() {
            tls.warn_of_expiry();
            actix::spawn(warn_daily(tls));
        }
        let failed = move |error| {
            Error::System(format!("the worker on {address} failed"), std::io::Error::other(error))
        };
        Ok(answer_calls(service, socket, stop, drained).map(move |served| served.map_err(failed)))
    }
}

/// Logs and counts the shares that went without being released.
fn report(losses: Vec<Loss>, counters: &Counters) {
    for loss in losses {
        match loss {
            Loss::Expired { file } => {
                counters.shares_expired.add(1);
                tracing::warn!(file, "a placed share has expired: its lease ran out");
            }
            Loss::Unloaded { file, reason } => {
                counters.shares_lost.add(1);
                tracing::warn!(file, reason, "a placed share is lost: it could not be loaded");
            }
        }
    }
}

async fn warn_daily(tls: Tls) {
    loop {
        tokio::time::sleep(Duration::from_secs(24 * 3600)).await;
        tls.warn_of_expiry();
    }
}

async fn sweep_for_ever(service: Arc<Service>) {
    loop {
        tokio::time::sleep((service.admission.limits.lease / 4).min(SWEEP_INTERVAL)).await;
        let shares = service.shares.clone();
        report(on_disk(move || shares.sweep()).await.unwrap_or_default(), &service.counters);
    }
}

/// Serves until `stop`, and then until the jobs that were accepted are over.
async fn answer_calls(
    service: Arc<Service>,
    socket: tokio::net::TcpListener,
    stop: impl Future<Output = ()>,
    drained: watch::Sender<bool>,
) -> Result<(), tonic::transport::Error> {
    let limits = service.admission.limits;
    let (health, health_service) = tonic_health::server::health_reporter();
    health.set_serving::<WorkerServer<Service>>().await;
    let (connections, accepting) = service.listener.clone().accept(socket);
    let stop = stop.shared();
    // HTTP/2 is told to shut down only when no job is left. After that a connection takes no new
    // call, and a job that has been accepted may still have to announce its bundle.
    let drain = async {
        stop.clone().await;
        tracing::info!("stopping once the running jobs are done");
        accepting.close();
        health.set_not_serving::<WorkerServer<Service>>().await;
        health.set_service_status("", ServingStatus::NotServing).await;
        service.admission.close().await;
        drained.send_replace(true);
    };
    let window = window(u64::from(limits.memory_mib) * MIB / 4);
    let worker = WorkerServer::from_arc(service.clone());
    let serving = tonic::transport::Server::builder()
        .initial_stream_window_size(window)
        .initial_connection_window_size(window + FRAME_BYTES)
        .max_frame_size(FRAME_BYTES)
        .max_concurrent_streams(STREAMS_PER_CONNECTION)
        .http2_keepalive_interval(Some(limits.idle.min(LONGEST_PING_INTERVAL)))
        .http2_keepalive_timeout(Some(PING_PATIENCE))
        .add_service(health_service)
        .add_service(worker.max_decoding_message_size(MAX_MESSAGE_BYTES))
        .serve_with_incoming_shutdown(connections, drain);
    tokio::select! {
        served = serving => served?,
        () = stop.clone().then(|()| tokio::time::sleep(DRAIN)) => {
            tracing::warn!("gave up on the jobs still running");
        }
    }
    tracing::info!("stopped");
    Ok(())
}
