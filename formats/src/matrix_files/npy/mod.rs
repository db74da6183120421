//! NumPy's `.npy` format.

mod header;
mod reader;
mod writer;

pub(super) use header::read_header;
pub(super) use reader::{check_length, open, read};
pub(super) use writer::{leave_room_for_header, write_header, write_values};
