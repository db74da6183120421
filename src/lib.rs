#![doc = include_str!("../README.md")]
#![forbid(unsafe_code)]
#![warn(missing_docs)]

mod api;
mod cli;
mod error;
mod files;
mod report;
mod script;

pub use api::audit::{Audit, Verdict};
pub use api::job::{Cluster, Job, Numbers, Product, multiply};
pub use api::matrix::{Entries, Matrix};
pub use api::scheme::{Family, Field, Plan, Scheme};
pub use api::store::{Precompute, Refill, Store};
pub use cli::run_command_line;
pub use error::{Error, ErrorKind, Result};
/// Integers of any length, from the `num-bigint` crate.
pub use num_bigint::BigInt;
