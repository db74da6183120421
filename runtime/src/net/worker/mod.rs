//! The worker's end of the links to its users.

pub(super) mod admission;
mod call;
mod fetch;
mod job;
mod listener;
mod metrics;
mod pace;
mod recent_tags;
pub(super) mod server;
mod service;
mod status_page;
