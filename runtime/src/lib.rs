//! The User, Dealer, Worker and Auditor actors, and the network between users and workers.
//!
//! This crate is internal to `sdmm` and promises no stable interface.
#![forbid(unsafe_code)]

mod actors;
mod compute;
mod error;
mod failure;
mod host;
mod job;
pub mod memory;
mod multiply;
pub mod net;
pub mod placed;
mod session;
mod supply;

pub use actors::dealer::OnDealt;
pub use actors::worker::Behaviour;
pub use error::Error;
pub use failure::{FaultyWorker, Traffic};
pub use host::Interrupt;
pub use job::{Job, Outcome, Progress, Seconds, SessionOptions};
pub use net::Cluster;
pub use session::{Actors, Session};
pub use supply::{Stock, highest_colluders_dealt, note_colluders_placed};
