//! The messages of a link, to a worker on loopback and to one in this process.

use std::sync::Arc;
use std::time::Duration;

use futures_util::{FutureExt, StreamExt, future, stream};
use sdmm_algebra::{Field, Generator, Matrix};
use sdmm_schemes::Shape;
use sdmm_storage::worker_state::Shares;
use tokio::io::copy_bidirectional;
use tokio::net::{TcpListener, TcpSocket, TcpStream};
use tokio::sync::{oneshot, watch};
use tokio::time::{sleep, timeout};

use super::transport::tuning::window;
use super::user::connection::connect;
use super::*;
use crate::actors::link::*;
use crate::actors::worker::Worker;
use crate::compute::Compute;

fn run(test: impl Future<Output = ()>) {
    let bounded = async { timeout(Duration::from_secs(120), test).await };
    actix::System::new().block_on(bounded).unwrap();
}

fn serve_until(limits: Limits, stop: impl Future<Output = ()> + 'static) -> String {
    let server = Server::bind("127.0.0.1:0", Security::InsecurePlaintext, limits, None).unwrap();
    let address = server.address().to_string();
    actix::spawn(server.serve(stop).unwrap());
    address
}

fn serve(jobs: u16) -> String {
    serve_until(Limits { jobs, ..Limits::default() }, future::pending())
}

/// Makes links to one worker, which share a pool of connections.
fn links_to(address: &str) -> impl FnMut() -> Link + use<> {
    let cluster = Cluster::new(vec![address.into()], None).unwrap();
    let mut connections = Connections::default();
    move || connections.link(&cluster, 0, false)
}

fn random(field: Field, rows: usize, cols: usize, seed: u8) -> Matrix {
    Matrix::uniform(field, rows, cols, &mut Generator::from_seed(&[seed; 32]))
}

async fn work(link: &Link, assignment: Assignment, sent: &Matrix) -> Result<Matrix, WorkerFault> {
    let chunks: Vec<_> = if assignment.task.is_keeping() {
        let packing = super::transport::packing::Packing::packed(sent.field());
        chunks_of(sent.clone()).map(|words| packing.encode_words(words)).collect()
    } else {
        chunks_of(sent.clone()).collect()
    };
    let shares = stream::iter(chunks).map(Ok).boxed();
    let work = Work { assignment, share: Some(3), shares, hold: None, turns: None };
    Ok(reply(link.work.send(work)).await?.matrix.to_matrix())
}

async fn keep(link: Link, task: Task, segment: &Matrix) -> Result<(), WorkerFault> {
    let block = Shape { m: segment.rows(), n: segment.cols(), p: 1 };
    let assignment = Assignment { task, field: segment.field(), block };
    reply(link.greet.send(Greet::new(assignment))).await?;
    work(&link, assignment, segment).await?;
    reply(link.confirm.send(Confirm)).await
}

fn applying(last: u8, left: &Matrix, transposed: bool) -> Assignment {
    let task = Task::Apply { placement: [last; 16], transposed };
    Assignment { task, field: left.field(), block: Shape { m: left.rows(), n: left.cols(), p: 1 } }
}

/// Multiplies by the share `left`, which was placed under the id 1, and tests the answer.
async fn apply(link: Link, left: &Matrix) -> Result<(), WorkerFault> {
    let assignment = applying(1, left, false);
    let right = random(left.field(), left.cols(), 1, 9);
    reply(link.greet.send(Greet::new(assignment))).await?;
    assert_eq!(work(&link, assignment, &right).await?, left.multiply(&right, 1));
    Ok(())
}

fn small_job() -> Greet {
    let block = Shape { m: 1, n: 1, p: 1 };
    Greet::new(Assignment { task: Task::Multiply, field: Field::m61(), block })
}

async fn grow_use_and_free(mut link: impl FnMut() -> Link, field: Field, rows: usize, cols: usize) {
    let whole = random(field, rows, cols, 1);
    let part = |rows: std::ops::Range<usize>| whole.select_rows(&Vec::from_iter(rows));
    let append = |segment, after| Task::Append { segment: [segment; 16], after: [after; 16] };
    keep(link(), Task::Place([1; 16]), &part(0..rows - 3)).await.unwrap();
    keep(link(), append(2, 1), &part(rows - 3..rows - 2)).await.unwrap();
    keep(link(), append(3, 2), &part(rows - 2..rows)).await.unwrap();
    assert_eq!(keep(link(), append(4, 2), &part(0..1)).await, Err(WorkerFault::Superseded));
    assert_eq!(keep(link(), append(4, 9), &part(0..1)).await, Err(WorkerFault::NotPlaced));

    for (left, transposed) in [(whole.clone(), false), (whole.transposed(), true)] {
        let link = link();
        let assignment = applying(3, &left, transposed);
        let greeting = reply(link.greet.send(Greet::new(assignment))).await.unwrap();
        let right = random(field, left.cols(), 1, 2);
        assert_eq!(work(&link, assignment, &right).await, Ok(left.multiply(&right, 1)));
        assert_eq!(greeting.share, Some(3));

        let lines = if transposed { Lines::Columns } else { Lines::Rows };
        let fetch = |range| {
            let lines = lines(range);
            Fetch { placement: [3; 16], abandoned: vec![], field, rows, cols, lines }
        };
        let fetched = reply(link.fetch.send(fetch(1..left.rows()))).await.unwrap();
        assert_eq!(fetched.to_matrix(), left.select_rows(&Vec::from_iter(1..left.rows())));
        assert!(reply(link.fetch.send(fetch(0..left.rows() + 1))).await.is_err());
    }

    let stale = Greet::new(applying(1, &part(0..rows - 3), false));
    let held = link();
    assert_eq!(reply(held.greet.send(stale.clone())).await.err(), Some(WorkerFault::Superseded));
    let knowing = Greet { abandoned: vec![[2; 16], [3; 16]], ..stale };
    assert!(reply(held.greet.send(knowing)).await.is_ok());
    assert_eq!(reply(held.release.send(Release([2; 16]))).await, Ok(true));
    apply(link(), &part(0..rows - 3)).await.unwrap();
    assert_eq!(reply(held.release.send(Release([1; 16]))).await, Ok(true));
}

#[test]
fn a_share_grows_multiplies_and_comes_back_alike_here_and_across_the_network() {
    run(async {
        let address = serve(16);
        let compute = Compute::start(1).unwrap();
        let shares = Arc::new(Shares::open(None, u64::MAX, Duration::MAX).unwrap());
        let local = || Worker::in_process(0, compute.clone()).shares(Some(shares.clone())).link();
        // The last has columns that are longer than one piece of a fetch.
        let cases = [("251", 7, 5), ("m61", 9, 4), ("bn254", 5, 3), ("16777213", 140_000, 3)];
        for (field, rows, cols) in cases {
            grow_use_and_free(local, field.parse().unwrap(), rows, cols).await;
            grow_use_and_free(links_to(&address), field.parse().unwrap(), rows, cols).await;
        }
        let link = links_to(&address)();
        let refusal = reply(link.list.send(List)).await.unwrap_err();
        assert!(refusal.to_string().contains("plaintext"), "{refusal}");
    });
}

#[test]
fn a_busy_worker_refuses_or_queues_as_asked_and_still_gives_shares_back() {
    run(async {
        let mut link = links_to(&serve(1));
        let share = random(Field::m61(), 2, 2, 1);
        keep(link(), Task::Place([1; 16]), &share).await.unwrap();
        apply(link(), &share).await.unwrap();
        let skipping = link();
        reply(skipping.greet.send(Greet::new(applying(1, &share, false)))).await.unwrap();
        let holder = link();
        reply(holder.greet.send(small_job())).await.unwrap();

        let second = link();
        assert_eq!(reply(second.greet.send(small_job())).await.err(), Some(WorkerFault::Busy));
        let lines = Lines::Rows(0..2);
        let field = share.field();
        let fetch = Fetch { placement: [1; 16], abandoned: vec![], field, rows: 2, cols: 2, lines };
        assert_eq!(reply(second.fetch.send(fetch)).await.unwrap().to_matrix(), share);

        let mut queued = reply(second.greet.send(Greet { may_queue: true, ..small_job() })).boxed();
        assert!(timeout(Duration::from_millis(100), &mut queued).await.is_err());
        drop(holder);
        queued.await.unwrap();
        let right = random(field, 2, 1, 2);
        let mut skipping = work(&skipping, applying(1, &share, false), &right).boxed_local();
        assert!(timeout(Duration::from_millis(100), &mut skipping).await.is_err());
        drop(second);
        assert_eq!(skipping.await, Ok(share.multiply(&right, 1)));
    });
}

/// What a middlebox does to the connections that it has, when it forgets them.
#[derive(Clone, Copy, PartialEq)]
enum Forgetting {
    ResetsAtTheNextByte,
    DropsEveryByte,
}

/// Stands before the worker that `target` names, and forgets its connections when that is sent
/// again. The receiver counts the connections.
async fn middlebox(
    target: watch::Receiver<String>,
    forgetting: Forgetting,
) -> (String, watch::Receiver<usize>) {
    let port = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let address = port.local_addr().unwrap().to_string();
    let (opened, count) = watch::channel(0);
    actix::spawn(async move {
        while let Ok((mut user, _)) = port.accept().await {
            opened.send_modify(|count| *count += 1);
            let mut target = target.clone();
            let address = target.borrow_and_update().clone();
            let mut worker = TcpStream::connect(address).await.unwrap();
            actix::spawn(async move {
                tokio::select! {
                    biased;
                    _ = target.changed() => {}
                    _ = copy_bidirectional(&mut user, &mut worker) => return,
                }
                let _ = user.peek(&mut [0]).await;
                if forgetting == Forgetting::DropsEveryByte {
                    future::pending().await
                }
            });
        }
    });
    (address, count)
}

#[test]
fn a_stale_connection_is_replaced_but_only_by_one_to_the_same_worker() {
    let case = async |forgetting| {
        let share = random(Field::m61(), 2, 2, 1);
        let [worker, other] = [serve(16), serve(16)];
        for address in [&worker, &other] {
            keep(links_to(address)(), Task::Place([1; 16]), &share).await.unwrap();
        }
        let (forget, target) = watch::channel(worker.clone());
        let mut link = links_to(&middlebox(target, forgetting).await.0);
        apply(link(), &share).await.unwrap();
        forget.send_replace(worker.clone());
        apply(link(), &share).await.unwrap();

        forget.send_replace(worker);
        let idle = link();
        for (nonce, is_reuse) in [(1, false), (1, false), (2, true)] {
            let announce = Announce { tag: [7; 16], nonce: [nonce; 16] };
            assert_eq!(reply(idle.announce.send(announce)).await, Ok(Some(is_reuse)));
        }

        apply(link(), &share).await.unwrap();
        forget.send_replace(other);
        let refusal = apply(link(), &share).await.unwrap_err();
        assert!(refusal.to_string().contains("another process"), "{refusal}");
    };
    run(async {
        tokio::join!(case(Forgetting::ResetsAtTheNextByte), case(Forgetting::DropsEveryByte));
    });
}

#[test]
fn a_job_that_is_let_go_frees_its_slot_and_keeps_its_connection() {
    run(async {
        let (_target, target) = watch::channel(serve(1));
        let (address, opened) = middlebox(target, Forgetting::DropsEveryByte).await;
        let mut link = links_to(&address);
        for _ in 0..50 {
            let link = link();
            reply(link.greet.send(Greet { may_queue: true, ..small_job() })).await.unwrap();
        }
        assert_eq!(*opened.borrow(), 1);
    });
}

#[test]
fn a_worker_that_is_told_to_stop_finishes_the_stored_job_that_it_has_accepted() {
    run(async {
        let (stop, stopped) = oneshot::channel::<()>();
        let address = serve_until(Limits::default(), stopped.map(drop));
        let link = links_to(&address)();
        reply(link.greet.send(small_job())).await.unwrap();
        drop(stop);
        while TcpStream::connect(&address).await.is_ok() {
            sleep(Duration::from_millis(10)).await;
        }
        sleep(Duration::from_millis(100)).await;
        let announce = Announce { tag: [1; 16], nonce: [1; 16] };
        assert_eq!(reply(link.announce.send(announce)).await, Ok(Some(false)));
        let factors = Matrix::from_words(Field::m61(), 1, 2, vec![5, 7]);
        assert_eq!(work(&link, small_job().assignment, &factors).await.unwrap().words(), [35]);
    });
}

#[test]
fn a_name_is_reached_by_its_last_address_whatever_ails_the_others() {
    run(async {
        let bound = || {
            let socket = TcpSocket::new_v4().unwrap();
            socket.bind(([127, 0, 0, 1], 0).into()).unwrap();
            socket
        };
        let refusing = bound();
        let frozen = bound().listen(8).unwrap();
        // Once its backlog is full, a port drops what comes, as a host that is down would.
        let dead = bound().listen(0).unwrap();
        let _backlog = TcpStream::connect(dead.local_addr().unwrap()).await.unwrap();
        let ailing = [dead.local_addr(), refusing.local_addr(), frozen.local_addr()];
        let mut addresses = ailing.map(Result::unwrap).to_vec();
        addresses.push(serve(1).parse().unwrap());
        connect(&addresses, None, window(0)).await.unwrap().probe().await.unwrap();
    });
}

#[test]
fn a_user_lists_their_own_shares_and_no_others() {
    let folder = tempfile::tempdir().unwrap();
    let identity = |name: &str, role| {
        Identity::create(&folder.path().join(name), role, 1).unwrap();
        Identity::read(&folder.path().join(name), role).unwrap()
    };
    let users = ["me", "you"].map(|name| identity(name, Role::User));
    let admitted = Users::read(&[folder.path().into()]).unwrap();
    let worker = identity("worker", Role::Worker);
    let security = Security::Tls { identity: worker.clone(), users: admitted };
    let server = Server::bind("127.0.0.1:0", security, Limits::default(), None).unwrap();
    let [mine, yours] = users.map(|user| {
        let tls = Some((user, [worker.certificate.clone()].into()));
        Cluster::new(vec![server.address().to_string()], tls).unwrap()
    });
    run(async {
        actix::spawn(server.serve(future::pending()).unwrap());
        let link = |cluster| Connections::default().link(cluster, 0, false);
        let share = random("m31".parse().unwrap(), 50, 40, 1);
        keep(link(&mine), Task::Place([1; 16]), &share).await.unwrap();
        let [own, other] = [link(&mine), link(&yours)];
        assert_eq!(reply(other.list.send(List)).await, Ok(vec![]));
        assert_eq!(reply(other.release.send(Release([1; 16]))).await, Ok(false));
        let [listed] = &reply(own.list.send(List)).await.unwrap()[..] else { panic!() };
        let Listed { lease_left, .. } = *listed;
        let share = Some(3);
        assert_eq!(
            *listed,
            Listed { id: [1; 16], rows: 50, cols: 40, bytes: 8000, lease_left, share }
        );
        assert_eq!(lease_left.as_secs() / (24 * 3600), 6);
    });
}

#[test]
fn a_queued_job_outlasts_the_idle_timeout_while_its_user_waits_for_other_workers() {
    run(async {
        let idle = Duration::from_secs(1);
        let link =
            links_to(&serve_until(Limits { idle, ..Limits::default() }, future::pending()))();
        reply(link.greet.send(Greet { may_queue: true, ..small_job() })).await.unwrap();
        sleep(2 * idle).await;
        let factors = Matrix::from_words(Field::m61(), 1, 2, vec![5, 7]);
        assert_eq!(work(&link, small_job().assignment, &factors).await.unwrap().words(), [35]);
    });
}

#[test]
fn what_an_older_worker_cannot_do_is_refused_by_name() {
    run(async {
        let mut link = links_to(&first_release::start().await.unwrap());
        let field = Field::m61();
        let append = Task::Append { segment: [2; 16], after: [1; 16] };
        let appended = keep(link(), append, &random(field, 1, 1, 1)).await;
        assert_eq!(appended, Err(WorkerFault::TooOld("append rows")));
        let link = link();
        let lines = Lines::Rows(0..1);
        let fetch = Fetch { placement: [1; 16], abandoned: vec![], field, rows: 1, cols: 1, lines };
        let refusal = reply(link.fetch.send(fetch)).await.err().unwrap();
        assert!(refusal.to_string().contains("older sdmm that cannot fetch"), "{refusal}");
        assert_eq!(reply(link.list.send(List)).await, Err(WorkerFault::TooOld("list its shares")));
        let announce = Announce { tag: [1; 16], nonce: [1; 16] };
        assert_eq!(reply(link.announce.send(announce)).await, Ok(None));
    });
}
