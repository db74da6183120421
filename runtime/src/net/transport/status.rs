//! A worker's faults as gRPC statuses, and back.

use std::error::Error;

use tonic::{Code, Status};

use crate::actors::link::WorkerFault;

/// How the message of a refusal starts if waiting helps. Every release has these words, and nothing
/// else tells such a refusal from others of its code.
const BUSY: &str = "the worker is busy";
/// How the message starts if a share cannot be kept.
const NO_ROOM: &str = "it has no room for its share (";

/// The refusal of a worker that is at its limit of `what`.
pub fn busy(what: &str) -> Status {
    Status::resource_exhausted(format!("{BUSY}, at its limit of {what}; try again later"))
}

/// How a worker tells its user of a fault.
pub fn status_of(fault: WorkerFault) -> Status {
    match fault {
        WorkerFault::BadShares(fault) => {
            Status::invalid_argument(format!("the shares had {fault}"))
        }
        WorkerFault::NotPlaced => Status::not_found("there is no such share"),
        WorkerFault::Superseded => Status::failed_precondition(format!("it {fault}")),
        WorkerFault::Busy => busy("room"),
        WorkerFault::NoRoom(reason) => Status::resource_exhausted(format!("{NO_ROOM}{reason})")),
        _ => Status::aborted(fault.to_string()),
    }
}

/// A worker's own words are untrusted, so they are cut to `most` characters and cleaned.
pub fn cleaned(words: &str, most: usize) -> String {
    words.chars().filter(|c| !c.is_control()).take(most).collect()
}

/// What a status says of a worker that was asked to do `operation`, which is a verb.
pub fn fault_of(status: &Status, operation: &'static str) -> WorkerFault {
    // The layers above the first cause only call it a protocol error.
    let cause = std::iter::successors(status.source(), |&error| error.source()).last();
    let words = cleaned(&cause.map_or_else(|| status.message().into(), ToString::to_string), 300);
    match (status.code(), words.strip_prefix(NO_ROOM)) {
        (Code::NotFound, _) => WorkerFault::NotPlaced,
        (Code::FailedPrecondition, _) => WorkerFault::Superseded,
        (Code::Unimplemented, _) => WorkerFault::TooOld(operation),
        (Code::ResourceExhausted, _) if words.starts_with(BUSY) => WorkerFault::Busy,
        (Code::ResourceExhausted, Some(reason)) => {
            WorkerFault::NoRoom(reason.strip_suffix(')').unwrap_or(reason).into())
        }
        (Code::Aborted | Code::PermissionDenied, _) => WorkerFault::Other(words),
        (
            Code::InvalidArgument
            | Code::OutOfRange
            | Code::ResourceExhausted
            | Code::DeadlineExceeded,
            _,
        ) => WorkerFault::new(format!("refused the job: {words}")),
        // rustls words a plain hang-up as a link to its manual.
        _ if words.contains("close_notify") => WorkerFault::new("dropped the connection"),
        _ => WorkerFault::new(format!("dropped the connection ({words})")),
    }
}

/// Whether it was the connection that failed, and not the other end that refused.
pub fn is_lost(status: &Status) -> bool {
    matches!(status.code(), Code::Unknown | Code::Internal | Code::Cancelled | Code::Unavailable)
}
