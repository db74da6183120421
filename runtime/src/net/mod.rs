//! Workers on other machines: gRPC over mutual TLS.
//!
//! `user` and `worker` are the two ends of a link, and know nothing of each other. They share
//! `transport`, which moves bytes, and `trust`, which decides who is at the other end.

mod error;
mod transport;
mod trust;
mod user;
mod validity;
mod worker;

#[cfg(test)]
mod first_release;
#[cfg(test)]
mod link_tests;
#[cfg(test)]
mod tests;

pub use error::NetError;
pub use trust::identity::{Certificate, Identity};
pub(crate) use trust::tls::remedies;
pub use trust::users::Users;
pub use user::check::Checkup;
pub(crate) use user::cluster::listed_twice;
pub use user::cluster::{Added, Cluster};
pub(crate) use user::pool::Connections;
pub use validity::Role;
pub use worker::admission::Limits;
pub use worker::server::{Security, Server, Serving};
