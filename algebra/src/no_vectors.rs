//! The `vector` module of a processor for which there are no vector paths: each function leaves
//! all of its work to its caller.

use crate::combination::Combination;
use crate::rows::{Rows, TestedPrefix};
use crate::word::WordField;

pub(crate) fn combine(_: &WordField, _: &Combination, _: &mut [&mut [u64]]) -> usize {
    0
}

pub(crate) fn combine_from_packed(
    _: &WordField,
    _: usize,
    _: &Combination<u8>,
    _: &mut [&mut [u64]],
) -> usize {
    0
}

pub(crate) fn combine_into_packed(
    _: &WordField,
    _: usize,
    _: &Combination,
    _: &mut [&mut [u8]],
) -> usize {
    0
}

pub(crate) fn dot(_: &WordField, _: &[u64], _: &[u64]) -> Option<u64> {
    None
}

pub(crate) fn narrow_dots(_: &WordField, _: &Rows, _: &[u64], _: &mut [u64]) {
    unreachable!("there are no narrow paths");
}

pub(crate) fn narrow_combinations(_: &WordField, _: &[u64], _: &Rows, _: &mut [u64]) {
    unreachable!("there are no narrow paths");
}

pub(crate) fn pack(_: usize, _: &[u64], _: &mut [u8]) -> usize {
    0
}

pub(crate) fn unpack(_: &WordField, _: usize, _: &[u8], _: &mut [u64]) -> TestedPrefix {
    TestedPrefix::NOTHING
}

pub(crate) fn test(_: &WordField, _: usize, _: &[u8]) -> TestedPrefix {
    TestedPrefix::NOTHING
}

pub(crate) fn sieve(_: &WordField, _: usize, _: u64, _: &mut &[u8], _: &mut [u64]) -> usize {
    0
}
