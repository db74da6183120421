//! A worker's figures for Prometheus, over plain HTTP. None tells of a user, a shape or a field.

use std::fmt::Write;
use std::sync::Arc;
use std::time::Duration;

use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;

use super::admission::MIB;
use super::listener::ACCEPT_PAUSE;
use super::service::Service;

/// The most requests that are answered at once, and the size and the time that each may take.
const MOST_SCRAPES: usize = 8;
const MOST_REQUEST_BYTES: u64 = 8192;
const PATIENCE: Duration = Duration::from_secs(5);

/// Every figure, in Prometheus's text format.
async fn page(service: &Service) -> String {
    let Service { admission, counters, shares, listener, .. } = service;
    let jobs = u64::from(admission.limits.jobs);
    let memory = u64::from(admission.limits.memory_mib) * MIB;
    let reserved = memory - admission.free_memory_bytes();
    let placed = admission.limits.placed_bytes();
    let mut page = String::new();
    let mut add = |name: &str, help: &str, value: u64| {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        let name = format!("sdmm_worker_{name}");
        let _ = writeln!(page, "# HELP {name} {help}.\n# TYPE {name} {kind}\n{name} {value}");
    };
    add("jobs_done_total", "Jobs that ended well", counters.jobs_done.get());
    add("jobs_failed_total", "Jobs that ended early", counters.jobs_failed.get());
    add("jobs_refused_total", "Jobs that were not taken", counters.jobs_refused.get());
    add("jobs_running", "Jobs under way", jobs - admission.free_jobs());
    add("jobs_limit", "The most jobs at once", jobs);
    add("memory_reserved_bytes", "Memory set aside for jobs", reserved);
    add("memory_limit_bytes", "Memory for all jobs", memory);
    add("placed_shares", "Placed shares that are kept", shares.count() as u64);
    add("placed_bytes", "Room that placed shares take", placed - shares.free_bytes());
    add("placed_limit_bytes", "Room for all placed shares", placed);
    add("shares_expired_total", "Shares whose lease ran out", counters.shares_expired.get());
    add("shares_lost_total", "Shares that could not be loaded", counters.shares_lost.get());
    add("received_bytes_total", "Shares received", counters.bytes_received.get());
    add("sent_bytes_total", "Answers sent", counters.bytes_sent.get());
    add("bundles_reused_total", "Bundles announced a second time", counters.bundles_reused.get());
    add("connections", "Open connections", listener.connections() as u64);
    add("connections_refused_total", "Connections refused", counters.connections_refused.get());
    if let Some(state) = &service.state {
        let is_writable = service.state_fault().await.is_none();
        add("state_writable", "Whether the state folder can be written", is_writable.into());
        if let Some(free) = state.free_bytes().or((!is_writable).then_some(0)) {
            add("state_free_bytes", "Free space on the disk of the state folder", free);
        }
    }
    if let Some(tls) = &listener.tls {
        let expiry = tls.identity.current().certificate.not_after.unix_timestamp() as u64;
        add("users", "Certificates that are listed", tls.users.count() as u64);
        add("certificate_expiry_seconds", "Its own expiry, in Unix time", expiry);
    }
    page
}

/// Answers one HTTP request.
async fn answer(mut socket: TcpStream, service: &Service) -> std::io::Result<()> {
    let mut lines = BufReader::new((&mut socket).take(MOST_REQUEST_BYTES)).lines();
    let request = lines.next_line().await?.unwrap_or_default();
    while lines.next_line().await?.is_some_and(|header| !header.is_empty()) {}
    let (status, body) = match request.split([' ', '?']).collect::<Vec<_>>()[..] {
        ["GET", "/metrics", ..] => ("200 OK", page(service).await),
        _ => ("404 Not Found", "GET /metrics\n".into()),
    };
    let response = format!(
        "HTTP/1.1 {status}\r\nContent-Type: text/plain; version=0.0.4\r\nContent-Length: {}\r\n\
         Connection: close\r\n\r\n{body}",
        body.len()
    );
    socket.write_all(response.as_bytes()).await
}

/// Answers requests on a port, for as long as the worker runs.
pub(super) async fn serve(listener: TcpListener, service: Arc<Service>) {
    let slots = Arc::new(Semaphore::new(MOST_SCRAPES));
    while let Ok(slot) = slots.clone().acquire_owned().await {
        let Ok((socket, _)) = listener.accept().await else {
            tokio::time::sleep(ACCEPT_PAUSE).await;
            continue;
        };
        let service = service.clone();
        tokio::spawn(async move {
            let _ = tokio::time::timeout(PATIENCE, answer(socket, &service)).await;
            drop(slot);
        });
    }
}
