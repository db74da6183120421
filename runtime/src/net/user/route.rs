//! The way to one worker, and the connections to it that are kept between jobs. A job has a
//! connection to itself, and gives it back only if nothing is still on its way over it.

use std::cell::RefCell;
use std::time::{Duration, Instant};

use futures_util::future;
use tokio::time::sleep;
use tonic::Status;

use super::cluster::Cluster;
use super::connection::{Connection, connect};
use super::lookup::Lookup;
use crate::actors::link::WorkerFault;
use crate::net::transport::status::{fault_of, is_lost};
use crate::net::transport::tuning::window;

/// The most unused connections that are kept to one worker, and for how long.
const MOST_IDLE: usize = 8;
const IDLE_TIME: Duration = Duration::from_secs(300);
/// The windows of all of a cluster's workers together.
const WINDOWS_BYTES: u64 = 256 << 20;
/// How long a kept connection may leave a request unanswered before it is probed, and the probe
/// before a new connection is tried beside it.
const SUSPICION: Duration = Duration::from_secs(1);

/// How one worker is reached, and the unused connections to it.
pub(super) struct Route {
    cluster: Cluster,
    worker: usize,
    lookup: Lookup,
    /// The unused connections, each with the time that it was given back.
    idle: RefCell<Vec<(Instant, Connection)>>,
}

impl Route {
    pub fn new(cluster: &Cluster, worker: usize) -> Self {
        Self {
            cluster: cluster.clone(),
            worker,
            lookup: Lookup::default(),
            idle: RefCell::default(),
        }
    }

    /// Whether every connection proves that it leads to the same worker.
    pub fn is_pinned(&self) -> bool {
        !self.cluster.is_plaintext()
    }

    /// The connection that was used last, of those that still seem open.
    pub fn take_idle(&self) -> Option<Connection> {
        let mut idle = self.idle.borrow_mut();
        // A new handshake says which certificate has lapsed.
        if self.cluster.has_lapsed(self.worker) {
            idle.clear();
        }
        std::iter::from_fn(|| idle.pop()).map(|(_, kept)| kept).find(Connection::is_open)
    }

    pub fn give_back(&self, connection: Connection) {
        let mut idle = self.idle.borrow_mut();
        if idle.len() < MOST_IDLE {
            idle.push((Instant::now(), connection));
        }
    }

    /// Closes the connections that have been unused for long, and returns whether any is left.
    pub fn close_unused(&self) -> bool {
        let mut idle = self.idle.borrow_mut();
        idle.retain(|(since, kept)| since.elapsed() < IDLE_TIME && kept.is_open());
        !idle.is_empty()
    }

    async fn connect(&self) -> Result<Connection, WorkerFault> {
        let addresses = self.lookup.find(self.cluster.address(self.worker)).await?;
        let window = window(WINDOWS_BYTES / self.cluster.pool().size as u64);
        connect(&addresses, self.cluster.tls_config(self.worker), window).await
    }

    /// Returns a new connection, if the worker answers on it while `kept` stays dumb. A middlebox
    /// that has forgotten a connection may tell neither end.
    async fn replacement(&self, kept: &Connection) -> Connection {
        let before = kept.heard();
        let is_dumb = || kept.heard() == before;
        sleep(SUSPICION).await;
        if is_dumb()
            && tokio::time::timeout(SUSPICION, kept.probe()).await.is_err()
            && is_dumb()
            && let Ok(new) = self.connect().await
            && new.probe().await.is_ok()
            && is_dumb()
        {
            return new;
        }
        future::pending().await
    }

    /// Makes a request on the `kept` connection, or on a new one if there is none or it turns out
    /// to be stale. So the request must be one that does no harm if the worker gets it twice.
    ///
    /// Returns the reply, and the connection that it came on. `operation` names the request.
    pub async fn request<T>(
        &self,
        kept: Option<Connection>,
        operation: &'static str,
        request: impl AsyncFn(&Connection) -> Result<T, Status>,
    ) -> Result<(T, Connection), WorkerFault> {
        let mut replacement = None;
        if let Some(kept) = kept {
            let started = Instant::now();
            let outcome = tokio::select! {
                biased;
                outcome = request(&kept) => Ok(outcome),
                new = self.replacement(&kept) => Err(new),
            };
            // By then a new connection has had its chance, and must not double the wait.
            let is_hopeless = kept.is_silent() && started.elapsed() > 4 * SUSPICION;
            match outcome {
                Ok(Err(status)) if is_lost(&status) && !is_hopeless => {}
                Ok(outcome) => return self.settle(outcome, kept, operation),
                Err(new) => replacement = Some(new),
            }
            // What made this one stale has most likely done the same to those that are older.
            self.idle.borrow_mut().retain(|(since, _)| *since > started);
        }
        let new = match replacement {
            Some(new) => new,
            None => self.connect().await?,
        };
        self.settle(request(&new).await, new, operation)
    }

    /// Turns a status into a fault, and keeps the connection of a worker that only refused.
    fn settle<T>(
        &self,
        outcome: Result<T, Status>,
        connection: Connection,
        operation: &'static str,
    ) -> Result<(T, Connection), WorkerFault> {
        let status = match outcome {
            Ok(reply) => return Ok((reply, connection)),
            Err(status) => status,
        };
        let mut fault = fault_of(&status, operation);
        if !is_lost(&status) {
            self.give_back(connection);
            return Err(fault);
        }
        if !self.is_pinned() {
            let hint = "if it expects TLS, the cluster file needs its certificate";
            fault = WorkerFault::new(format!("{fault}; {hint}"));
        }
        Err(connection.explain(fault))
    }
}
