//! The user's end of the links to a cluster.

mod call;
pub(super) mod check;
pub(super) mod cluster;
pub(super) mod connection;
mod framing;
mod lookup;
pub(super) mod pool;
mod remote_worker;
mod responses;
mod route;
