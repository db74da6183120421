//! The handle of a placed matrix: all that its owner must keep, and the file that keeps it.

mod contents;
mod error;
mod file;
mod records;
mod version_1;

pub use contents::{
    Appended, Change, Handle, Holder, Labels, Leftover, Location, Origin, PlacedMatrix, StoreName,
};
pub use error::HandleError;
pub use file::{HandleFile, Turn, is_handle};
