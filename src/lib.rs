#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]
#![warn(missing_docs)]
// Some of what the library can do is reached only from the command line and from scripts.
#![cfg_attr(not(feature = "cli"), allow(dead_code, unused_imports))]

mod api;
#[cfg(feature = "cli")]
mod cli;
mod error;
mod report;
#[cfg(feature = "cli")]
mod script;
mod wording;

pub use api::audit::{Audit, Examination, Verdict};
pub use api::client::Client;
pub use api::cluster::{Cluster, WorkerHealth};
pub use api::job::{Job, Numbers, multiply};
pub use api::keys::Certificate;
pub use api::matrix::{Entries, Matrix};
#[doc(hidden)]
pub use api::options::Options;
pub use api::placed::{Placed, PlacedHealth, PlacedList, PlacedReport};
pub use api::product::{Bounds, Product};
pub use api::reading::ReadOptions;
pub use api::scheme::{Family, Field, Plan, Scheme, Sweep};
pub use api::store::{Inventory, Precompute, Refill, Store};
pub use api::worker::{RunningWorker, Worker};
#[cfg(feature = "cli")]
pub use cli::run_command_line;
pub use error::{Error, ErrorKind, Result};
/// Integers of any length, from the `num-bigint` crate.
pub use num_bigint::BigInt;
pub use wording::Wording;
