//! Work on long slices of a one-word field, on the best vector instructions found at run time.
//!
//! A function here does as much of its work as suits this processor and field, perhaps none, and
//! says how much. Its caller does the rest in plain integers.

mod avx2_combine;
mod avx2_packing;
mod factor;
mod groups;
mod ifma_combine;
mod ifma_dot;
mod narrow_combine;
mod narrow_products;
mod narrow_sum;

use bytemuck::{cast_slice, cast_slice_mut};

use crate::combination::Combination;
use crate::instructions::Kernel;
use crate::rows::{Rows, TestedPrefix};
use crate::word::WordField;
use groups::{GROUP, WORD, groups, groups_mut, has_groups, with_entry_size};

/// Slices of fewer entries than this do not repay the set-up.
const SHORTEST: usize = 64;
const _: () = assert!(avx2_combine::STEP.is_multiple_of(ifma_combine::LANES));

fn has_ifma() -> bool {
    Kernel::best().has_avx512() && is_x86_feature_detected!("avx512ifma")
}

fn has_avx2() -> bool {
    Kernel::best().has_avx2()
}

/// Whether the paths for primes below 2^32 serve this field on this processor. They need one
/// multiplication a term where the others need four or more, so they are chosen over AVX-512 too.
fn has_narrow_paths(field: &WordField) -> bool {
    field.is_narrow() && has_avx2()
}

/// Combines the first entries of every output, and returns how many.
pub(crate) fn combine(
    field: &WordField,
    combination: &Combination,
    outs: &mut [&mut [u64]],
) -> usize {
    let length = outs.first().map_or(0, |out| out.len()) / avx2_combine::STEP * avx2_combine::STEP;
    if length < SHORTEST || combination.sources.is_empty() {
        0
    } else if has_narrow_paths(field) {
        let sources = as_bytes(combination.sources);
        combine_narrow::<WORD, WORD>(field, &combination.of(&sources), &mut as_bytes_mut(outs))
    } else if has_ifma() {
        // SAFETY: the processor has the features, as just checked.
        unsafe { ifma_combine::run(field, combination, outs, length) };
        length
    } else if has_avx2() {
        // SAFETY: likewise.
        unsafe { avx2_combine::run(field, combination, outs, length) };
        length
    } else {
        0
    }
}

/// [`combine`] of sources with entries of `size` bytes.
pub(crate) fn combine_from_packed(
    field: &WordField,
    size: usize,
    combination: &Combination<u8>,
    outs: &mut [&mut [u64]],
) -> usize {
    match size {
        WORD => as_words(combination.sources)
            .map_or(0, |sources| combine(field, &combination.of(&sources), outs)),
        5.. => 0,
        _ => with_entry_size!(size, SIZE => {
            combine_narrow::<SIZE, WORD>(field, combination, &mut as_bytes_mut(outs))
        }),
    }
}

/// [`combine`] into outputs with entries of `size` bytes.
pub(crate) fn combine_into_packed(
    field: &WordField,
    size: usize,
    combination: &Combination,
    outs: &mut [&mut [u8]],
) -> usize {
    match size {
        WORD => as_words_mut(outs).map_or(0, |mut outs| combine(field, combination, &mut outs)),
        5.. => 0,
        _ => with_entry_size!(size, SIZE => {
            let sources = as_bytes(combination.sources);
            combine_narrow::<WORD, SIZE>(field, &combination.of(&sources), outs)
        }),
    }
}

/// [`combine`] in a narrow field, of entries of `FROM` bytes into entries of `TO` bytes.
fn combine_narrow<const FROM: usize, const TO: usize>(
    field: &WordField,
    combination: &Combination<u8>,
    outs: &mut [&mut [u8]],
) -> usize {
    let entries = outs.first().map_or(0, |out| out.len()) / TO;
    let length = entries / narrow_combine::STEP * narrow_combine::STEP;
    let sources_fit = (1..=narrow_combine::MOST_SOURCES).contains(&combination.sources.len());
    if length < SHORTEST || !sources_fit || !has_narrow_paths(field) {
        return 0;
    }
    // SAFETY: the processor has AVX2, as just checked.
    unsafe { narrow_combine::run::<FROM, TO>(field, combination, outs, length) };
    length
}

fn as_bytes<'a>(slices: &[&'a [u64]]) -> Vec<&'a [u8]> {
    slices.iter().map(|words| cast_slice(words)).collect()
}

fn as_bytes_mut<'a>(slices: &'a mut [&mut [u64]]) -> Vec<&'a mut [u8]> {
    slices.iter_mut().map(|words| cast_slice_mut(words)).collect()
}

/// The slices as words, if all are aligned for that.
fn as_words<'a>(slices: &[&'a [u8]]) -> Option<Vec<&'a [u64]>> {
    slices.iter().map(|bytes| bytemuck::try_cast_slice(bytes).ok()).collect()
}

/// The slices as words to write to, if all are aligned for that.
fn as_words_mut<'a>(slices: &'a mut [&mut [u8]]) -> Option<Vec<&'a mut [u64]>> {
    slices.iter_mut().map(|bytes| bytemuck::try_cast_slice_mut(bytes).ok()).collect()
}

/// [`WordField::dot`], or `None` if this processor or these sizes do not suit.
pub(crate) fn dot(field: &WordField, a: &[u64], b: &[u64]) -> Option<u64> {
    if a.len() < SHORTEST {
        None
    } else if has_narrow_paths(field) {
        // SAFETY: the processor has the features, as just checked.
        Some(unsafe { narrow_products::dot(field, a, b) })
    } else {
        // SAFETY: called only when the processor has the features.
        has_ifma().then(|| unsafe { ifma_dot::run(field, a, b) })
    }
}

/// `out = large · fewᵀ`, where `few` holds rows as long as those of `large`.
/// Panics without AVX2, or if the field is not narrow.
pub(crate) fn narrow_dots(field: &WordField, large: &Rows, few: &[u64], out: &mut [u64]) {
    assert!(is_x86_feature_detected!("avx2"));
    with_entry_size!(large.entry_size(), SIZE => {
        // SAFETY: the processor has AVX2, as just asserted.
        unsafe { narrow_products::dots::<SIZE>(field, large, few, out) }
    });
}

/// `out += factorsᵀ · large`, where `factors` has a row for each row of `large`.
/// Panics without AVX2, or if the field is not narrow.
pub(crate) fn narrow_combinations(
    field: &WordField,
    factors: &[u64],
    large: &Rows,
    out: &mut [u64],
) {
    assert!(is_x86_feature_detected!("avx2"));
    with_entry_size!(large.entry_size(), SIZE => {
        // SAFETY: the processor has AVX2, as just asserted.
        unsafe { narrow_products::combinations::<SIZE>(field, factors, large, out) }
    });
}

/// How many of these entries of `size` bytes are in whole groups, if AVX2 can load any.
fn in_groups(size: usize, bytes: &[u8]) -> Option<usize> {
    let entries = bytes.len() / size / GROUP * GROUP;
    (entries > 0 && has_groups(size) && has_avx2()).then_some(entries)
}

/// Packs the first words into entries of `size` bytes, and returns how many.
pub(crate) fn pack(size: usize, words: &[u64], packed: &mut [u8]) -> usize {
    let Some(entries) = in_groups(size, packed) else { return 0 };
    with_entry_size!(size, SIZE => {
        // SAFETY: `in_groups` has found AVX2.
        unsafe { avx2_packing::pack::<SIZE>(groups(cast_slice(words)), groups_mut(packed)) }
    });
    entries
}

/// Unpacks and tests the first entries, which have `size` bytes each.
pub(crate) fn unpack(
    field: &WordField,
    size: usize,
    packed: &[u8],
    words: &mut [u64],
) -> TestedPrefix {
    let Some(entries) = in_groups(size, packed) else { return TestedPrefix::NOTHING };
    let words = groups_mut(cast_slice_mut(words));
    let are_residues = with_entry_size!(size, SIZE => {
        // SAFETY: `in_groups` has found AVX2.
        unsafe { avx2_packing::unpack::<SIZE>(field.p, groups(packed), words) }
    });
    TestedPrefix { entries, are_residues }
}

/// Tests the first entries, which have `size` bytes each.
pub(crate) fn test(field: &WordField, size: usize, bytes: &[u8]) -> TestedPrefix {
    let Some(entries) = in_groups(size, bytes) else { return TestedPrefix::NOTHING };
    let are_residues = with_entry_size!(size, SIZE => {
        // SAFETY: `in_groups` has found AVX2.
        unsafe { avx2_packing::are_residues::<SIZE>(field.p, groups(bytes)) }
    });
    TestedPrefix { entries, are_residues }
}

/// Takes the first draws, of `size` bytes each, off `draws`. Those that are residues when cut to
/// the bits of `mask` go to the start of `out`, and their number is returned.
pub(crate) fn sieve(
    field: &WordField,
    size: usize,
    mask: u64,
    draws: &mut &[u8],
    out: &mut [u64],
) -> usize {
    let has_popcnt = is_x86_feature_detected!("popcnt");
    let Some(entries) = in_groups(size, draws).filter(|_| has_popcnt) else { return 0 };
    let taken;
    (taken, *draws) = draws.split_at(entries * size);
    with_entry_size!(size, SIZE => {
        // SAFETY: the processor has the features, as just checked.
        unsafe { avx2_packing::sieve::<SIZE>(field.p, mask, groups(taken), out) }
    })
}

#[cfg(test)]
mod tests {
    use ark_std::rand::{Rng, SeedableRng, rngs::StdRng};

    use super::factor::Factor;
    use super::*;
    use crate::combination::Write;
    use crate::scalar::Scalar;

    type Path = unsafe fn(&WordField, &Combination, &mut [&mut [u64]], usize);

    /// The factor c that makes the floating-point sum largest: c and c·2^split are both near p/2.
    fn worst_factor(field: &WordField, split: u32) -> u64 {
        let size = |&c: &u64| Factor::new(field, c, split).exact.map(i128::from).iter().sum();
        let near_half = (0..4096).map(|step| field.sub(field.p / 2, (step << 20) % field.p));
        near_half.max_by_key::<i128, _>(size).unwrap()
    }

    #[test]
    #[ignore = "needs AVX2"]
    fn combinations_equal_the_portable_ones_at_their_worst_needs_avx2() {
        assert!(has_avx2());
        // SAFETY: as just asserted.
        unsafe { check_at_its_worst(avx2_combine::run, avx2_combine::SPLIT) };
    }

    #[test]
    #[ignore = "needs AVX-512 IFMA"]
    fn combinations_equal_the_portable_ones_at_their_worst_needs_ifma() {
        assert!(has_ifma());
        // SAFETY: as just asserted.
        unsafe { check_at_its_worst(ifma_combine::run, ifma_combine::SPLIT) };
    }

    /// Compares a path with the portable one. The public functions reach only the best path.
    ///
    /// # Safety
    /// The processor must have the path's instructions.
    unsafe fn check_at_its_worst(path: Path, split: u32) {
        let primes = [3, 65537, (1 << 32) - 5, (1 << 61) - 1, (1 << 63) - 25, (1 << 63) + 29];
        let mut rng = StdRng::seed_from_u64(1);
        for p in primes.into_iter().chain([u64::MAX - 58]) {
            let field = WordField::new(p);
            let worst = worst_factor(&field, split);
            for (terms, write) in [(1, Write::Add), (8, Write::Replace), (300, Write::Add)] {
                let factors: Vec<u64> = (0..5 * terms)
                    .map(|at| *[worst, p - worst].get(at / terms).unwrap_or(&rng.gen_range(0..p)))
                    .collect();
                let mut draw = || -> Vec<u64> {
                    let entry = |at| match at % 4 {
                        0 => (p - 1)
                            .checked_sub(1 << split)
                            .map_or(p - 1, |x| x | ((1 << split) - 1)),
                        1 => p - 1,
                        _ => rng.gen_range(0..p),
                    };
                    (0..208).map(entry).collect()
                };
                let sources: Vec<_> = (0..terms).map(|_| draw()).collect();
                let before = draw();
                let sources = Vec::from_iter(sources.iter().map(|x| &x[..]));
                let scalars: Vec<_> = factors.iter().map(|&c| Scalar::word(c)).collect();
                let combination = Combination { factors: &scalars, sources: &sources, write };
                let mut outs = before.repeat(5);
                // SAFETY: the caller's promise.
                unsafe {
                    path(&field, &combination, &mut Vec::from_iter(outs.chunks_mut(208)), 208)
                };
                for (out, factors) in outs.chunks(208).zip(factors.chunks(terms)) {
                    let kept = (u64::from(write == Write::Add), &before[..]);
                    let terms = factors.iter().copied().zip(sources.iter().copied());
                    let mut expected = [0; 208];
                    field.combine(terms.chain([kept]), &mut expected);
                    assert_eq!(out, expected, "{} terms modulo {p}", sources.len());
                }
            }
        }
    }
}
