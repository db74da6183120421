//! Thin products modulo a prime below 2^32. The large operand is read once, in order, where it
//! lies, whether it is packed or not. Each of its entries costs one multiplication for each vector.

use std::arch::x86_64::*;
use std::array::from_fn;

use bytemuck::cast_slice;

use super::groups::{CACHE_LINE, Entry, GROUP, Group, WORD, groups, load, opaque, prefetch};
use super::narrow_sum::{LARGEST_WITHOUT_CARRIES, RUN, Sum, total};
use crate::memory::Scratch;
use crate::rows::{Rows, word_of};
use crate::word::WordField;

/// Rows whose dot products with a vector are taken together, so that it is loaded once for all.
const DOT_ROWS: usize = 4;
/// Rows that are added to the sums of a combination in one pass.
const BAND_ROWS: usize = 8;
/// Columns whose sums are kept at once, so that they stay in cache.
const STRIP: usize = 8192;
const _: () = assert!(RUN.is_multiple_of(BAND_ROWS) && STRIP.is_multiple_of(GROUP));
/// The size of the longest row that ends before the processor sees that it should read ahead.
const SHORT_ROW_BYTES: usize = 8192;
/// The least distance at which memory is asked for ahead of its use.
const PREFETCH_BYTES: usize = 2048;

/// Whether sums of `RUN` products in this field can wrap. It is a constant for packed entries.
#[inline(always)]
fn has_carries<const SIZE: usize>(field: &WordField) -> bool {
    assert!(field.p >> 32 == 0 && (SIZE > 3 || field.p <= LARGEST_WITHOUT_CARRIES));
    SIZE == 4 || SIZE == WORD && field.p > LARGEST_WITHOUT_CARRIES
}

/// The residue of a sum of products.
#[inline(always)]
fn residue(field: &WordField, sum: u128) -> u64 {
    // Montgomery's reduction takes sums below p·2^64, which only 2^32 terms or more can pass.
    if sum >> 64 >= u128::from(field.p) {
        return (sum % u128::from(field.p)) as u64;
    }
    field.times_r(field.divide_by_r(sum))
}

/// The dot product of two slices of one length.
#[target_feature(enable = "avx2")]
pub(super) fn dot(field: &WordField, a: &[u64], b: &[u64]) -> u64 {
    let row = [cast_slice::<_, u8>(a).as_chunks::<WORD>().0];
    let [sum] = match has_carries::<WORD>(field) {
        true => dot_rows::<WORD, true, 1>(row, b),
        false => dot_rows::<WORD, false, 1>(row, b),
    };
    residue(field, sum)
}

/// `out = large · fewᵀ`, where `few` holds rows as long as those of `large`.
#[target_feature(enable = "avx2")]
pub(super) fn dots<const SIZE: usize>(
    field: &WordField,
    large: &Rows,
    few: &[u64],
    out: &mut [u64],
) {
    match has_carries::<SIZE>(field) {
        true => dots_as::<SIZE, true>(field, large, few, out),
        false => dots_as::<SIZE, false>(field, large, few, out),
    }
}

/// [`dots`] with one kind of sum.
#[target_feature(enable = "avx2")]
fn dots_as<const SIZE: usize, const CARRIES: bool>(
    field: &WordField,
    large: &Rows,
    few: &[u64],
    out: &mut [u64],
) {
    let vectors = few.len() / large.cols();
    let mut rows = large.iter::<SIZE>();
    for out in out.chunks_mut(DOT_ROWS * vectors) {
        let band = next_band(&mut rows);
        for col in 0..vectors {
            let vector = &few[col * large.cols()..][..large.cols()];
            let sums = dot_rows::<SIZE, CARRIES, DOT_ROWS>(band, vector);
            for (row, sum) in sums.into_iter().enumerate() {
                if let Some(entry) = out.get_mut(row * vectors + col) {
                    *entry = residue(field, sum);
                }
            }
        }
    }
}

/// The next `ROWS` rows, of which there must be one. If they run out, the last is repeated.
#[inline(always)]
fn next_band<'a, T, const ROWS: usize>(
    rows: &mut impl Iterator<Item = &'a [T]>,
) -> [&'a [T]; ROWS] {
    let mut band = [&[][..]; ROWS];
    let mut row = band[0];
    for place in &mut band {
        row = rows.next().unwrap_or(row);
        *place = row;
    }
    band
}

/// Each row's dot product with `vector`, not reduced.
#[inline]
#[target_feature(enable = "avx2")]
fn dot_rows<const SIZE: usize, const CARRIES: bool, const ROWS: usize>(
    rows: [&[Entry<SIZE>]; ROWS],
    vector: &[u64],
) -> [u128; ROWS] {
    let vector_groups = groups::<WORD>(cast_slice(vector));
    let band = Band::new(rows, vector.len());
    let mut totals = [0; ROWS];
    let mut step = 0;
    for run in vector_groups.chunks(RUN / GROUP) {
        let mut sums = [Sum::<CARRIES>::zero(); ROWS];
        for factors in run {
            let factors = load(factors);
            // SAFETY: `step` counts the whole groups of `vector`, whose length the band has.
            for (sum, group) in sums.iter_mut().zip(unsafe { band.groups_at(step) }) {
                let [first, last] = load(group);
                sum.add(first, factors[0]);
                sum.add(last, factors[1]);
            }
            step += 1;
        }
        for (total, sum) in totals.iter_mut().zip(sums) {
            *total += sum.across_lanes();
        }
    }
    for (col, &factor) in vector.iter().enumerate().skip(step * GROUP) {
        for (total, row) in totals.iter_mut().zip(rows) {
            *total += u128::from(word_of(&row[col]) * factor);
        }
    }
    totals
}

/// Rows that are read side by side, a group at a time, and the memory to ask for meanwhile.
struct Band<'a, const SIZE: usize, const ROWS: usize> {
    rows: [&'a [Entry<SIZE>]; ROWS],
    /// Where the rows after these probably lie, if these are short.
    following: Option<*const u8>,
}

impl<'a, const SIZE: usize, const ROWS: usize> Band<'a, SIZE, ROWS> {
    /// Panics unless each row has `cols` entries.
    #[inline(always)]
    fn new(rows: [&'a [Entry<SIZE>]; ROWS], cols: usize) -> Self {
        assert!(rows.iter().all(|row| row.len() == cols));
        let end = rows[ROWS - 1].as_ptr_range().end.cast::<u8>();
        let following = (cols * SIZE <= SHORT_ROW_BYTES).then(|| end.wrapping_add(PREFETCH_BYTES));
        Self { rows, following }
    }

    /// Group number `step` of each row. It also asks for as much memory as those take.
    ///
    /// # Safety
    /// The rows must hold that group whole.
    #[inline]
    #[target_feature(enable = "avx2")]
    unsafe fn groups_at(&self, step: usize) -> [&'a Group<SIZE>; ROWS] {
        debug_assert!(step < self.rows[0].len() / GROUP);
        let step_bytes = ROWS * GROUP * SIZE;
        if let Some(following) = self.following {
            for line in 0..step_bytes.div_ceil(CACHE_LINE) {
                prefetch(following.wrapping_add(step * step_bytes + line * CACHE_LINE));
            }
        }
        // SAFETY: the caller's promise. A group is bytes, so it needs no alignment.
        from_fn(|row| unsafe { &*self.rows[row].as_ptr().cast::<Group<SIZE>>().add(step) })
    }
}

/// `out += factorsᵀ · large`, where `factors` has a row for each row of `large`, and a column for
/// each row of `out`.
#[target_feature(enable = "avx2")]
pub(super) fn combinations<const SIZE: usize>(
    field: &WordField,
    factors: &[u64],
    large: &Rows,
    out: &mut [u64],
) {
    match has_carries::<SIZE>(field) {
        true => combinations_as::<SIZE, true>(field, factors, large, out),
        false => combinations_as::<SIZE, false>(field, factors, large, out),
    }
}

/// The sums for one group of columns, in memory: the two parts of a [`Sum`] for each.
#[derive(Clone, Copy)]
#[repr(C)]
struct GroupSums {
    wrapped: [__m256i; 2],
    high: [__m256i; 2],
}

// SAFETY: vectors of one size leave no padding, and every bit pattern is a vector.
unsafe impl bytemuck::Zeroable for GroupSums {}
// SAFETY: as above.
unsafe impl bytemuck::Pod for GroupSums {}

/// [`combinations`] with one kind of sum.
#[target_feature(enable = "avx2")]
fn combinations_as<const SIZE: usize, const CARRIES: bool>(
    field: &WordField,
    factors: &[u64],
    large: &Rows,
    out: &mut [u64],
) {
    let cols = large.cols();
    let outputs = out.len() / cols;
    let sums_per_output = cols.min(STRIP).div_ceil(GROUP);
    let mut sums = Scratch::<GroupSums>::zeroed(outputs * sums_per_output);
    for start in (0..cols).step_by(STRIP) {
        let strip = start..cols.min(start + STRIP);
        let mut rows = large.iter::<SIZE>().map(|row| &row[strip.clone()]);
        for run in factors.chunks(RUN * outputs) {
            for factors in run.chunks(BAND_ROWS * outputs) {
                let band = Band::new(next_band(&mut rows), strip.len());
                for output in 0..outputs {
                    // A row that only fills the last band gets a factor of zero.
                    let factors = from_fn(|row| *factors.get(row * outputs + output).unwrap_or(&0));
                    add_band::<SIZE, CARRIES>(
                        &band,
                        factors,
                        &mut sums[output * sums_per_output..],
                    );
                }
            }
            for (out, sums) in out.chunks_mut(cols).zip(sums.chunks_mut(sums_per_output)) {
                move_sums(field, sums, &mut out[strip.clone()]);
            }
        }
    }
}

/// Adds each row, times its factor, to `sums`.
#[inline]
#[target_feature(enable = "avx2")]
fn add_band<const SIZE: usize, const CARRIES: bool>(
    band: &Band<SIZE, BAND_ROWS>,
    factors: [u64; BAND_ROWS],
    sums: &mut [GroupSums],
) {
    let cols = band.rows[0].len();
    let (whole, rest) = sums.split_at_mut(cols / GROUP);
    let factor_lanes: [_; BAND_ROWS] =
        from_fn(|row| opaque(_mm256_set1_epi64x(factors[row] as i64)));
    for (step, stored) in whole.iter_mut().enumerate() {
        let mut sums: [Sum<CARRIES>; 2] =
            from_fn(|half| Sum { wrapped: stored.wrapped[half], high: stored.high[half] });
        // SAFETY: `step` counts the whole groups of a row.
        for (group, factor) in unsafe { band.groups_at(step) }.into_iter().zip(factor_lanes) {
            let [first, last] = load(group);
            sums[0].add(first, factor);
            sums[1].add(last, factor);
        }
        stored.wrapped = [sums[0].wrapped, sums[1].wrapped];
        if CARRIES {
            stored.high = [sums[0].high, sums[1].high];
        }
    }
    for (lane, col) in (cols / GROUP * GROUP..cols).enumerate() {
        let [wrapped, high]: &mut [[u64; GROUP]; 2] = bytemuck::cast_mut(&mut rest[0]);
        for (row, factor) in band.rows.iter().zip(factors) {
            let product = word_of(&row[col]) * factor;
            wrapped[lane] = wrapped[lane].wrapping_add(product);
            high[lane] += product >> 32;
        }
    }
}

/// Adds the sums to `out`, and clears them.
fn move_sums(field: &WordField, sums: &mut [GroupSums], out: &mut [u64]) {
    for (out, sums) in out.chunks_mut(GROUP).zip(sums) {
        let [wrapped, high]: &mut [[u64; GROUP]; 2] = bytemuck::cast_mut(sums);
        for (lane, entry) in out.iter_mut().enumerate() {
            *entry = field.add(*entry, residue(field, total(wrapped[lane], high[lane])));
        }
        *sums = bytemuck::Zeroable::zeroed();
    }
}
