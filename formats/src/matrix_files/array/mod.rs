//! Dense arrays of numbers of one fixed size, as `.npy`, `.npz` and safetensors files hold them.

mod bands;
mod floats;
mod items;
mod layout;
mod long_double;

pub(super) use bands::ArrayBands;
pub(super) use floats::SmallFloat;
pub(super) use items::read_whole;
pub(super) use layout::{ArrayLayout, Element};
