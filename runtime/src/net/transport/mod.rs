//! What both ends of a link use to move bytes.

pub(super) mod batching;
pub(super) mod header;
pub(super) mod packing;
pub(super) mod pulse;
pub(super) mod socket;
pub(super) mod status;
pub(super) mod tuning;

/// The messages and calls of `worker.proto`.
#[allow(clippy::all, missing_debug_implementations)]
pub(super) mod wire {
    tonic::include_proto!("sdmm.v1");
}
