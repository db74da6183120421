//! Sharing a thin product between threads, each of which reads a band of the large operand's rows.

use std::ops::Range;

use crate::field::Field;
use crate::memory::{Scratch, wiping_stack};
use crate::scalar::Scalar;

/// Below this many products of words, a thread costs more than it saves.
const WORK_PER_THREAD: usize = 1 << 19;
/// The fewest rows that repay a thread which needs a whole product of its own to sum into.
const ROWS_PER_SUM: usize = 32;

/// How many of the `allowed` threads are worth starting for this many products of words.
pub(super) fn threads_for(work: usize, allowed: usize) -> usize {
    allowed.min(work / WORK_PER_THREAD).max(1)
}

/// Fills `out`, which has a row for each of `rows` rows. `work` gets a band and its rows of `out`.
pub(super) fn fill_by_bands(
    rows: usize,
    out: &mut [u64],
    threads: usize,
    work: impl Fn(Range<usize>, &mut [u64]) + Sync,
) {
    let band = rows.div_ceil(threads);
    in_parallel(rows, band, out.chunks_mut(out.len() / rows * band), work);
}

/// Makes `out`, which holds zeros, the sum of what `work` writes over zeros for each band of rows.
pub(super) fn sum_by_bands(
    field: Field,
    rows: usize,
    out: &mut [u64],
    threads: usize,
    work: impl Fn(Range<usize>, &mut [u64]) + Sync,
) {
    let band = rows.div_ceil(threads).max(ROWS_PER_SUM);
    let length = out.len();
    let mut others = Scratch::zeroed((rows.div_ceil(band) - 1) * length);
    in_parallel(rows, band, [&mut *out].into_iter().chain(others.chunks_mut(length)), work);
    others.chunks(length).for_each(|part| field.add_multiple(out, Scalar::ONE, part));
}

/// Gives each band of rows its output. The first is done on this thread, each other on its own.
fn in_parallel<'a>(
    rows: usize,
    band: usize,
    outs: impl Iterator<Item = &'a mut [u64]>,
    work: impl Fn(Range<usize>, &mut [u64]) + Sync,
) {
    let mut parts = (0..rows).step_by(band).map(|top| top..rows.min(top + band)).zip(outs);
    let Some((first_band, first_out)) = parts.next() else { return };
    let work = &work;
    std::thread::scope(|scope| {
        for (band, out) in parts {
            scope.spawn(move || wiping_stack(|| work(band, out)));
        }
        work(first_band, first_out);
    });
}
