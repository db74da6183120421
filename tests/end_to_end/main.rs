//! Through the binary and the public interface.
// A `[[test]]` table could say this too, but it would name a file that the source package lacks.
#![cfg(feature = "cli")]

mod cluster;
mod colluders;
mod commands;
mod digits;
mod inputs;
mod inventory;
mod library;
mod links;
mod operators;
mod options;
mod placed;
mod placed_scripts;
mod privacy;
mod relay;
mod released;
mod schemes;
mod scripts;
mod store;
mod support;
mod upkeep;
mod workers;
