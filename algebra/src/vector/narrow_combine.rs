//! Several linear combinations of the same sources modulo a prime below 2^32, at one
//! multiplication a term. The sources or the outputs may be packed.

use std::arch::x86_64::*;

use super::groups::{CACHE_LINE, GROUP, Group, groups, groups_mut, load, prefetch, store};
use super::narrow_sum::{RUN, Sum};
use crate::combination::{Combination, Write};
use crate::word::WordField;

/// The most sources. One more term is the value already in the output.
pub(super) const MOST_SOURCES: usize = RUN - 1;
/// Entries are combined in whole steps of this many.
pub(super) const STEP: usize = 4 * GROUP;
/// How far ahead of their use the sources are asked for.
const PREFETCH_BYTES: usize = 1024;

/// Combines the first `length` entries, which must be whole steps. An entry of a source has `FROM`
/// bytes, and one of an output `TO`.
#[target_feature(enable = "avx2")]
pub(super) fn run<const FROM: usize, const TO: usize>(
    field: &WordField,
    combination: &Combination<u8>,
    outs: &mut [&mut [u8]],
    length: usize,
) {
    let terms = combination.sources.len() + 1;
    assert!(field.p >> 32 == 0 && (2..=RUN).contains(&terms) && length.is_multiple_of(STEP));
    // A sum is below terms·p². If terms·p is at most 2^32, that is below p·2^32, and p below 2^31.
    // Each way takes as many groups at once as have room for their sums in the registers.
    if terms as u64 * field.p <= 1 << 32 {
        run_as::<FROM, TO, false, 4>(*field, combination, outs, length);
    } else {
        run_as::<FROM, TO, true, 2>(*field, combination, outs, length);
    }
}

/// [`run`] with one kind of sum, `GROUPS` groups at a time.
#[inline(never)]
#[target_feature(enable = "avx2")]
fn run_as<const FROM: usize, const TO: usize, const CARRIES: bool, const GROUPS: usize>(
    field: WordField,
    combination: &Combination<u8>,
    outs: &mut [&mut [u8]],
    length: usize,
) {
    let scale = Sum::<CARRIES>::scale(&field);
    let factors =
        Vec::from_iter(combination.factors.iter().map(|c| field.mul(c.0[0], scale) as u32));
    let steps = length / (GROUPS * GROUP);
    let sources: Vec<&[[Group<FROM>; GROUPS]]> =
        combination.sources.iter().map(|source| &groups(source).as_chunks().0[..steps]).collect();
    let mut outs: Vec<&mut [[Group<TO>; GROUPS]]> =
        outs.iter_mut().map(|out| groups_mut(out).as_chunks_mut().0).collect();
    for at in 0..steps {
        for source in &sources {
            let ahead = source.as_ptr().wrapping_add(at).cast::<u8>().wrapping_add(PREFETCH_BYTES);
            for line in 0..(GROUPS * GROUP * FROM).div_ceil(CACHE_LINE) {
                prefetch(ahead.wrapping_add(line * CACHE_LINE));
            }
        }
        for (index, out) in outs.iter_mut().enumerate() {
            let out = &mut out[at];
            let mut sums = [[Sum::<CARRIES>::zero(); 2]; GROUPS];
            if combination.write == Write::Add {
                add_term(&mut sums, scale as u32, out);
            }
            for (source, &factor) in sources.iter().zip(&factors[index * sources.len()..]) {
                // SAFETY: every source was cut to `steps` above.
                add_term(&mut sums, factor, unsafe { source.get_unchecked(at) });
            }
            for (group, [first, last]) in out.iter_mut().zip(sums) {
                store([first.reduced(&field), last.reduced(&field)], group);
            }
        }
    }
}

/// `sums += factor · entries`.
#[inline]
#[target_feature(enable = "avx2")]
fn add_term<const SIZE: usize, const CARRIES: bool, const GROUPS: usize>(
    sums: &mut [[Sum<CARRIES>; 2]; GROUPS],
    factor: u32,
    entries: &[Group<SIZE>; GROUPS],
) {
    let factor = _mm256_set1_epi32(factor as i32);
    for (sums, group) in sums.iter_mut().zip(entries) {
        let [first, last] = load(group);
        sums[0].add(first, factor);
        sums[1].add(last, factor);
    }
}
