//! A worker on loopback, and clients that break the protocol.

use std::sync::Arc;
use std::time::Duration;

use bytes::Bytes;
use futures_util::{StreamExt, future, stream};
use tokio::io::AsyncWriteExt;
use tonic::{Code, Status, Streaming};
use tonic_health::pb::{
    HealthCheckRequest, health_check_response::ServingStatus, health_client::HealthClient,
};

use super::transport::tuning::window;
use super::transport::wire::multiply_request::Part;
use super::transport::wire::worker_client::WorkerClient;
use super::transport::wire::{self, Header, MultiplyRequest, MultiplyResponse, multiply_response};
use super::trust::tls;
use super::user::connection::{self, Connection};
use super::*;
use crate::actors::link::WorkerFault;

async fn connect(
    address: &str,
    tls: Option<Arc<rustls::ClientConfig>>,
) -> Result<Connection, WorkerFault> {
    connection::connect(&[address.parse().unwrap()], tls, window(0)).await
}

fn serve(security: Security, limits: Limits) -> String {
    let server = Server::bind("127.0.0.1:0", security, limits, None).unwrap();
    let address = server.address().to_string();
    actix::spawn(server.serve(future::pending()).unwrap());
    address
}

fn header(modulus: &str, size: u64) -> Part {
    Part::Header(Header {
        modulus: modulus.into(),
        rows: size,
        inner: size,
        cols: size,
        ..Header::default()
    })
}

fn chunk(words: &[u64]) -> Part {
    Part::Chunk(Bytes::copy_from_slice(bytemuck::cast_slice(words)))
}

async fn open(
    address: &str,
    parts: Vec<Part>,
    ends: bool,
) -> Result<(Streaming<MultiplyResponse>, Connection), Status> {
    let socket = connect(address, None).await.unwrap();
    let channel = socket.channel();
    let rest = if ends { stream::empty().boxed() } else { stream::pending().boxed() };
    let requests = stream::iter(parts)
        .map(|part| MultiplyRequest { part: Some(part), share: None })
        .chain(rest);
    Ok((WorkerClient::new(channel).multiply(requests.boxed()).await?.into_inner(), socket))
}

async fn call(address: &str, parts: Vec<Part>, ends: bool) -> Result<Vec<u8>, Code> {
    let (mut responses, _socket) =
        open(address, parts, ends).await.map_err(|status| status.code())?;
    let mut answer = Vec::new();
    while let Some(response) = responses.message().await.map_err(|status| status.code())? {
        if let Some(multiply_response::Part::Chunk(chunk)) = response.part {
            answer.extend(chunk);
        }
    }
    Ok(answer)
}

async fn five_times_seven(address: &str) -> Result<Vec<u8>, Code> {
    let Part::Chunk(bytes) = chunk(&[5, 7]) else { unreachable!() };
    call(
        address,
        vec![header("29", 1), Part::Chunk(bytes.slice(..3)), Part::Chunk(bytes.slice(3..))],
        true,
    )
    .await
}

#[test]
fn a_worker_refuses_bad_requests_and_goes_on() {
    actix::System::new().block_on(async {
        let address =
            serve(Security::InsecurePlaintext, Limits { memory_mib: 64, ..Limits::default() });
        let requests = [
            (vec![], Code::InvalidArgument),
            (vec![chunk(&[1])], Code::InvalidArgument),
            (vec![header("15", 1)], Code::InvalidArgument),
            (vec![header(&"9".repeat(100_000), 1)], Code::InvalidArgument),
            (vec![header("29", 0)], Code::InvalidArgument),
            (vec![header("29", u64::MAX)], Code::InvalidArgument),
            (vec![header("bn254", 1 << 30)], Code::OutOfRange),
            (vec![header("29", 2000)], Code::OutOfRange),
            (vec![header("29", 1), chunk(&[1])], Code::InvalidArgument),
            (vec![header("29", 1), chunk(&[1, 2, 3])], Code::InvalidArgument),
            (vec![header("29", 1), chunk(&[1, 29])], Code::InvalidArgument),
            (vec![header("bn254", 1), chunk(&[u64::MAX; 8])], Code::InvalidArgument),
            (vec![header("29", 1), header("29", 1)], Code::InvalidArgument),
            (vec![header("29", 600), chunk(&vec![0; 300_000])], Code::OutOfRange),
        ];
        for (case, (parts, code)) in requests.into_iter().enumerate() {
            assert_eq!(call(&address, parts, true).await, Err(code), "case {case}");
        }
        tokio::net::TcpStream::connect(&address)
            .await
            .unwrap()
            .write_all(&[0xfe; 999])
            .await
            .unwrap();
        assert_eq!(five_times_seven(&address).await, Ok(6u64.to_le_bytes().into()));
        let connection = connect(&address, None).await.unwrap();
        let health = HealthClient::new(connection.channel())
            .check(HealthCheckRequest { service: "sdmm.v1.Worker".into() })
            .await;
        assert_eq!(health.unwrap().into_inner().status(), ServingStatus::Serving);
    });
}

#[test]
fn a_full_worker_refuses_until_a_job_is_abandoned_or_falls_silent() {
    actix::System::new().block_on(async {
        for limits in
            [Limits { jobs: 1, ..Limits::default() }, Limits { memory_mib: 1, ..Limits::default() }]
        {
            let address = serve(Security::InsecurePlaintext, limits);
            let held = open(&address, vec![header("29", 1), chunk(&[1])], false).await.unwrap();
            assert_eq!(five_times_seven(&address).await, Err(Code::ResourceExhausted));
            drop(held);
            let served_again = async {
                while five_times_seven(&address).await.is_err() {
                    tokio::time::sleep(Duration::from_millis(10)).await;
                }
            };
            tokio::time::timeout(Duration::from_secs(30), served_again).await.unwrap();
        }
        let soon = Duration::from_secs(1);
        for limits in [
            Limits { idle: soon, ..Limits::default() },
            Limits { job_time: soon, ..Limits::default() },
        ] {
            let address = serve(Security::InsecurePlaintext, Limits { jobs: 1, ..limits });
            assert_eq!(
                call(&address, vec![header("29", 1)], false).await,
                Err(Code::DeadlineExceeded)
            );
            assert!(five_times_seven(&address).await.is_ok());
        }
    });
}

#[test]
fn each_side_refuses_a_certificate_that_has_expired_since_it_started() {
    let folder = tempfile::tempdir().unwrap();
    let identity = |name: &str, role, days| {
        Identity::create(&folder.path().join(name), role, days).unwrap();
        Identity::read_even_if_lapsed(&folder.path().join(name), role).unwrap()
    };
    let (user, old_user) = (identity("user", Role::User, 1), identity("old-user", Role::User, 0));
    let (worker, old_worker) =
        (identity("worker", Role::Worker, 1), identity("old-worker", Role::Worker, 0));
    actix::System::new().block_on(async {
        for (user, worker, cause) in [
            (&old_user, worker, "your certificate has expired"),
            (&user, old_worker, "a certificate that expired"),
        ] {
            let config = tls::client_config(user, Arc::new([worker.certificate.clone()]), 0);
            let address = serve(
                Security::Tls {
                    identity: worker,
                    users: Users::read(&[folder
                        .path()
                        .join(format!("{}.crt", user.certificate.name))])
                    .unwrap(),
                },
                Limits::default(),
            );
            let fault = connect(&address, Some(config)).await.err().unwrap().to_string();
            assert!(fault.contains(cause), "{fault}");
        }
    });
}

#[test]
fn a_copied_certificate_is_no_use_without_its_key() {
    let folder = tempfile::tempdir().unwrap();
    let identity = |name: &str, role| {
        Identity::create(&folder.path().join(name), role, 1).unwrap();
        Identity::read(&folder.path().join(name), role).unwrap()
    };
    let (user, worker, thief) = (
        identity("user", Role::User),
        identity("worker", Role::Worker),
        identity("thief", Role::User),
    );
    let forged = |victim: &Identity| {
        let key = rustls::sign::CertifiedKey::new(victim.key.cert.clone(), thief.key.key.clone());
        Identity { key: Arc::new(key), ..victim.clone() }
    };
    actix::System::new().block_on(async {
        for (client, server, admitted) in [
            (user.clone(), worker.clone(), true),
            (forged(&user), worker.clone(), false),
            (user.clone(), forged(&worker), false),
        ] {
            let address = serve(
                Security::Tls {
                    identity: server,
                    users: Users::read(&[folder.path().join("user.crt")]).unwrap(),
                },
                Limits::default(),
            );
            let config = tls::client_config(&client, Arc::new([worker.certificate.clone()]), 0);
            assert_eq!(connect(&address, Some(config)).await.is_ok(), admitted);
        }
    });
}

#[test]
fn a_host_program_need_not_choose_a_provider() {
    let _ = trust::identity::provider();
    assert!(rustls::crypto::CryptoProvider::get_default().is_none());
    #[allow(deprecated, reason = "it is what host programs call")]
    let config = rustls::ClientConfig::builder();
    assert!(!config.crypto_provider().cipher_suites.is_empty());
}

#[test]
fn a_certificate_that_expires_loses_the_connection_that_it_has() {
    let folder = tempfile::tempdir().unwrap();
    let identity = |name: &str, role| {
        Identity::create(&folder.path().join(name), role, 1).unwrap();
        Identity::read(&folder.path().join(name), role).unwrap()
    };
    let (user, worker) = (identity("user", Role::User), identity("worker", Role::Worker));
    let users = Users::read(&[folder.path().join("user.crt")]).unwrap();
    let security = Security::Tls { identity: worker.clone(), users };
    let server = Server::bind("127.0.0.1:0", security, Limits::default(), None).unwrap();
    let (address, users) = (server.address().to_string(), server.users().unwrap());
    actix::System::new().block_on(async {
        actix::spawn(server.serve(future::pending()).unwrap());
        let config = tls::client_config(&user, Arc::new([worker.certificate]), 0);
        let connection = connect(&address, Some(config)).await.unwrap();
        let mut client = WorkerClient::new(connection.channel());
        assert!(client.describe(wire::Mark {}).await.is_ok());
        users
            .admitted()
            .values_mut()
            .flatten()
            .for_each(|user| user.not_after -= time::Duration::WEEK);
        assert!(client.describe(wire::Mark {}).await.is_err());
        assert!(!connection.is_open());
    });
}
