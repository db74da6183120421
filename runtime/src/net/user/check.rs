//! Asking every worker of a cluster how it is. Nothing is set aside or spent.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use futures_util::{StreamExt, stream};
use tonic::{Code, Status};
use tonic_health::pb::HealthCheckRequest;
use tonic_health::pb::health_check_response::ServingStatus;
use tonic_health::pb::health_client::HealthClient;

use super::cluster::Cluster;
use super::connection::Connection;
use super::route::Route;
use crate::actors::link::WorkerFault;
use crate::host::Host;
use crate::net::transport::status::cleaned;
use crate::net::transport::wire::worker_client::WorkerClient;
use crate::net::transport::wire::{Description, Mark, worker_server};
use crate::{Error, FaultyWorker};

/// How long each worker has to answer.
const PATIENCE: Duration = Duration::from_secs(10);
/// How many workers are asked at once.
const AT_ONCE: usize = 256;

/// What a check found of one worker.
#[derive(Clone, Debug)]
pub struct Checkup {
    pub address: String,
    /// The last day of its pinned certificate.
    pub expires: Option<String>,
    /// The time that one request took, on a connection that was already open.
    pub round_trip: Option<Duration>,
    /// What it says of itself, unless it is too old to.
    pub description: Option<Description>,
    /// Why it is unwell, if it is.
    pub fault: Option<FaultyWorker>,
}

/// What a worker that could be reached has answered.
struct Reply {
    round_trip: Duration,
    description: Option<Description>,
}

async fn examine(connection: &Connection) -> Result<Reply, Status> {
    let request = HealthCheckRequest { service: worker_server::SERVICE_NAME.into() };
    match HealthClient::new(connection.channel()).check(request).await {
        Ok(health) if health.get_ref().status() == ServingStatus::Serving => {}
        Ok(_) => return Err(Status::aborted("is stopping")),
        Err(status) if matches!(status.code(), Code::NotFound | Code::Unimplemented) => {
            return Err(Status::aborted("is not an sdmm worker of this version; upgrade it"));
        }
        Err(status) => return Err(status),
    }
    let started = Instant::now();
    connection.probe().await?;
    let round_trip = started.elapsed();
    let description = match WorkerClient::new(connection.channel()).describe(Mark {}).await {
        Ok(description) => Some(description.into_inner()),
        Err(status) if status.code() == Code::Unimplemented => None,
        Err(status) => return Err(status),
    };
    let clean = |told: Description| Description {
        version: cleaned(&told.version, 40),
        state_fault: cleaned(&told.state_fault, 200),
        ..told
    };
    Ok(Reply { round_trip, description: description.map(clean) })
}

async fn visit(route: Route, patience: Duration) -> Result<Reply, WorkerFault> {
    let visit = tokio::time::timeout(patience, route.request(None, "say how it is", examine));
    let (reply, _) = visit.await.map_err(|_| WorkerFault::new("did not answer in time"))??;
    Ok(reply)
}

impl Cluster {
    /// Returns a checkup for each worker, in order.
    pub fn check(&self) -> Result<Vec<Checkup>, Error> {
        self.check_within(PATIENCE)
    }

    /// [`Self::check`], with this long for each worker to answer.
    pub(crate) fn check_within(&self, patience: Duration) -> Result<Vec<Checkup>, Error> {
        let cluster = self.clone();
        let visit_all = async move || {
            let routes = (0..cluster.pool().size).map(|worker| Route::new(&cluster, worker));
            let visits = stream::iter(routes).map(|route| visit(route, patience));
            Ok(visits.buffered(AT_ONCE).collect().await)
        };
        let replies: Vec<_> = Host::start()?.call("User", None, visit_all)?;
        let mut instances = HashMap::new();
        let mut checkups = vec![];
        for (worker, reply) in replies.into_iter().enumerate() {
            let mut reason = reply.as_ref().err().map(ToString::to_string);
            let round_trip = reply.as_ref().ok().map(|reply| reply.round_trip);
            let description = reply.ok().and_then(|reply| reply.description);
            if let Some(told) = &description {
                if let Some(twin) = instances.insert(told.instance.clone(), worker) {
                    reason = Some(format!("is worker {twin} listed twice; remove one of them"));
                } else if !told.state_fault.is_empty() {
                    reason = Some(format!("cannot keep its state: {}", told.state_fault));
                }
            }
            let address = self.address(worker).to_string();
            let blame = |reason| FaultyWorker { worker, address: Some(address.clone()), reason };
            let fault = reason.map(blame);
            let expires = self.pin(worker).map(|pin| pin.expires());
            checkups.push(Checkup { address, expires, round_trip, description, fault });
        }
        Ok(checkups)
    }
}
