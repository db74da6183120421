//! Today's user against a worker that speaks only the first release's protocol: Multiply, unpacked.

use bytes::Bytes;
use futures_util::stream::BoxStream;
use futures_util::{StreamExt, TryStreamExt, stream};
use sdmm_algebra::Field;
use sdmm_phases::numbers::{NumberMatrix, NumberMode, Operands, Values};
use sdmm_phases::offline::Contents;
use sdmm_schemes::plan::{Choice, Request as Asked};
use sdmm_storage::store::Store;
use tonic::transport::server::TcpIncoming;
use tonic::{Request, Response, Status, Streaming};

use super::transport::wire::multiply_response::Part;
use super::transport::wire::worker_server::{Worker, WorkerServer};
use super::transport::wire::{self, MultiplyRequest, MultiplyResponse, multiply_request};
use crate::host::Host;
use crate::{Actors, Cluster, Job, Stock};

type Replies<T> = BoxStream<'static, Result<T, Status>>;
type Reply<T> = Result<Response<T>, Status>;
type Incoming = Request<Streaming<MultiplyRequest>>;

struct OldWorker(Bytes);

async fn product(
    header: wire::Header,
    mut rest: Streaming<MultiplyRequest>,
) -> Result<Part, Status> {
    let mut bytes = vec![];
    while let Some(request) = rest.message().await? {
        let Some(multiply_request::Part::Chunk(chunk)) = request.part else { panic!("no chunk") };
        bytes.extend(chunk);
    }
    let words = bytes.as_chunks().0.iter().map(|word| u128::from(u64::from_le_bytes(*word)));
    let [m, n, p] = [header.rows, header.inner, header.cols].map(|size| size as usize);
    let (words, modulus): (Vec<_>, u128) = (words.collect(), header.modulus.parse().unwrap());
    let (b, a) = words.split_at(n * p);
    let entry = |at| (0..n).map(|k| a[at / p * n + k] * b[k * p + at % p]).sum::<u128>() % modulus;
    Ok(Part::Chunk((0..m * p).flat_map(|at| (entry(at) as u64).to_le_bytes()).collect()))
}

#[tonic::async_trait]
impl Worker for OldWorker {
    async fn multiply(&self, request: Incoming) -> Reply<Replies<MultiplyResponse>> {
        let mut requests = request.into_inner();
        let first = requests.message().await?.and_then(|request| request.part);
        let Some(multiply_request::Part::Header(header)) = first else { panic!("no header") };
        let accepted =
            Part::Accepted(wire::Accepted { instance: self.0.clone(), ..Default::default() });
        let parts = stream::iter([Ok(accepted)]).chain(stream::once(product(header, requests)));
        Ok(Response::new(parts.map_ok(|part| MultiplyResponse { part: Some(part) }).boxed()))
    }
}

pub(super) async fn start() -> Result<String, crate::Error> {
    let incoming = TcpIncoming::bind(([127, 0, 0, 1], 0).into()).unwrap();
    let address = incoming.local_addr().unwrap().to_string();
    let (health, health_service) = tonic_health::server::health_reporter();
    health.set_serving::<WorkerServer<OldWorker>>().await;
    let server = tonic::transport::Server::builder()
        .add_service(health_service)
        .add_service(WorkerServer::new(OldWorker(address.clone().into())));
    actix::spawn(server.serve_with_incoming(incoming));
    Ok(address)
}

#[test]
fn old_workers_serve_jobs_with_and_without_a_store_and_count_as_well() {
    let (host, folder) = (Host::start().unwrap(), tempfile::tempdir().unwrap());
    let addresses = (0..2).map(|_| host.call("Worker", None, start).unwrap()).collect();
    let cluster = Cluster::new(addresses, None).unwrap();
    let checkups = cluster.check().unwrap();
    assert!(checkups.iter().all(|old| old.fault.is_none() && old.description.is_none()));

    let field = Field::prime(65521).ok();
    let choice = Choice::Planned(Asked { k: Some(1), l: Some(1), field, ..Asked::default() });
    let mut job = Job { choice, cluster: Some(cluster), ..Job::default() };
    let square =
        |entries: [i64; 4]| NumberMatrix::new(2, 2, Values::Signed(entries.into())).unwrap();
    let (a, b) = (square([1, 2, 3, 4]), square([5, 6, 7, 8]));
    let operands = Operands::new(&a, &b, NumberMode::default(), None).unwrap();
    let session = Actors::default().session(Default::default()).unwrap();
    let store = Store::open(&folder.path().join("s")).unwrap();
    let scheme = session.clear(session.scheme_for(&job, &operands).unwrap()).unwrap();
    let stock = Stock {
        store: store.clone(),
        scheme,
        shape: operands.shape(),
        contents: Contents::MasksOnly,
    };
    session.precompute(&stock, 1).unwrap();
    for (store, forgetful) in [(None, 0), (Some(store), 2)] {
        job.store = store;
        let outcome = session.multiply(&job, &operands).unwrap();
        assert_eq!(*outcome.product.values().to_floats(), [19.0, 22.0, 43.0, 50.0]);
        assert_eq!((outcome.traffic.bytes_up, outcome.traffic.forgetful.len()), (128, forgetful));
    }
}
