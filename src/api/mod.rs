//! The supported library interface: thin wrappers that keep the inner crates' types private.

pub(crate) mod audit;
pub(crate) mod job;
pub(crate) mod matrix;
pub(crate) mod scheme;
pub(crate) mod store;
