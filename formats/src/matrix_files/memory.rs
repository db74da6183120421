//! The one place where large vectors are allocated.

use sdmm_algebra::zeroed;
use sdmm_phases::numbers::MAX_ENTRIES;

use super::error::Fault;
use super::limits::MAX_EXPANDED_BYTES;
use super::options::ReadOptions;

/// `len` zeros, or a fault where the allocator would abort the process.
pub(super) fn try_zeroed<T: Clone + Default>(len: usize) -> Result<Vec<T>, Fault> {
    Vec::<T>::new().try_reserve_exact(len).map_err(|_| Fault::OutOfMemory)?;
    Ok(zeroed(len))
}

/// Refuses to go on unless the machine has so many bytes to spare. The allocator promises more than
/// there is, so this comes before a small file grows.
pub(super) fn check_spare(bytes: u64, options: &ReadOptions) -> Result<(), Fault> {
    let is_spare = options.has_memory.is_none_or(|has_memory| has_memory(bytes));
    if is_spare { Ok(()) } else { Err(Fault::OutOfMemory) }
}

/// The number of entries in a shape that a file claims, if a matrix may have it.
pub(super) fn entry_count(rows: usize, cols: usize) -> Result<usize, Fault> {
    match rows.checked_mul(cols) {
        Some(0) => Err(Fault::NoNumbers),
        Some(count) if count <= MAX_ENTRIES => Ok(count),
        _ => Err(Fault::TooLarge { limit: MAX_ENTRIES }),
    }
}

/// Refuses to expand a sparse matrix to this many entries of the type `T`, if they are too many.
pub(super) fn check_expansion<T>(count: usize) -> Result<(), Fault> {
    let limit = MAX_EXPANDED_BYTES / size_of::<T>();
    if count > limit { Err(Fault::TooLarge { limit }) } else { Ok(()) }
}
