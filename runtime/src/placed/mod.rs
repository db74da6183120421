//! Matrices that stay with the workers, and all that can be done with one.
//!
//! A [`Resident`] is one process's hold on such a matrix. Every change to it goes in three steps, so
//! that a kill at any moment leaves the old matrix or the new one, and nothing that cannot be freed:
//! the handle names the new id, the workers confirm the new shares, and the handle takes them in.

mod change;
mod check;
mod error;
mod fetch;
mod keep;
mod multiply;
mod place;
mod release;
mod reshare;
mod resident;
mod source;
mod stock;

pub use check::Health;
pub use error::PlacedError;
pub use fetch::{Fetcher, KeptShare};
pub use keep::Sent;
pub use multiply::ByPlaced;
pub use release::{ListedMatrix, Listing, Released, replacement_warnings};
pub use resident::Resident;
pub use source::Source;
pub use stock::PlacedStock;
