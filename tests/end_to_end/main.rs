//! Through the binary and the public interface.

mod cluster;
mod commands;
mod library;
mod scripts;
mod store;
mod support;
