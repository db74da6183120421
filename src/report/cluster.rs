//! How a cluster's workers are.

use serde_json::{Value, json};

use super::{bytes, columns, seconds};
use crate::WorkerHealth;

/// The table and the JSON of `cluster check`.
pub(crate) fn checked(workers: &[WorkerHealth], warnings: &[String]) -> (String, Value) {
    let header = [
        "worker",
        "state",
        "round trip",
        "version",
        "free jobs",
        "memory",
        "to place",
        "disk",
        "expires",
    ];
    let mut rows = vec![header.map(String::from).to_vec()];
    let mut entries = vec![];
    for (number, worker) in workers.iter().enumerate() {
        let round_trip = worker.round_trip().map(|time| time.as_secs_f64());
        let size = |count: Option<u64>| count.map(|count| bytes(count as f64));
        let cells = [
            Some(format!("{number} {}", worker.address())),
            Some(worker.fault().map_or("well", |_| "unwell").into()),
            round_trip.map(seconds),
            worker.version().or(round_trip.map(|_| "older")).map(Into::into),
            worker.free_jobs().map(|count| count.to_string()),
            size(worker.free_memory_bytes()),
            size(worker.free_placed_bytes()),
            size(worker.free_state_bytes()),
            worker.expires().map(Into::into),
        ];
        rows.push(cells.map(|cell| cell.unwrap_or("-".into())).into());
        entries.push(json!({
            "worker": number,
            "address": worker.address(),
            "fault": worker.fault(),
            "round_trip_seconds": round_trip,
            "version": worker.version(),
            "free_jobs": worker.free_jobs(),
            "free_memory_bytes": worker.free_memory_bytes(),
            "free_placed_bytes": worker.free_placed_bytes(),
            "free_state_bytes": worker.free_state_bytes(),
            "expires": worker.expires(),
        }));
    }
    let faulty: Vec<_> = (0..workers.len()).filter(|&at| workers[at].fault().is_some()).collect();
    (columns(&rows), json!({ "workers": entries, "faulty_workers": faulty, "warnings": warnings }))
}
