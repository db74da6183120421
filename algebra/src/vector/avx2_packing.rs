//! Packing, unpacking, testing and sieving the entries of a one-word field.
//!
//! Each function takes the whole groups at the start of its input, and leaves the rest.

use std::arch::x86_64::*;

use bytemuck::cast;

use super::groups::{Group, WORD, load, prefetch, store};

/// How far ahead of its use the input is asked for.
const PREFETCH_BYTES: usize = 2048;

/// All ones in each lane that is below `p`.
#[inline]
#[target_feature(enable = "avx2")]
fn is_below<const SIZE: usize>(entries: __m256i, p: u64) -> __m256i {
    // AVX2 compares only signed numbers, and only a word can reach the sign bit.
    let sign = _mm256_set1_epi64x(if SIZE == WORD { i64::MIN } else { 0 });
    let modulus = _mm256_set1_epi64x(p as i64);
    _mm256_cmpgt_epi64(_mm256_xor_si256(modulus, sign), _mm256_xor_si256(entries, sign))
}

/// Whether every entry is below `p`.
#[target_feature(enable = "avx2")]
pub(super) fn are_residues<const SIZE: usize>(p: u64, groups: &[Group<SIZE>]) -> bool {
    let mut all_below = [_mm256_set1_epi64x(-1); 2];
    for group in groups {
        prefetch(group.as_ptr().cast::<u8>().wrapping_add(PREFETCH_BYTES));
        for (all_below, entries) in all_below.iter_mut().zip(load(group)) {
            *all_below = _mm256_and_si256(*all_below, is_below::<SIZE>(entries, p));
        }
    }
    _mm256_movemask_epi8(_mm256_and_si256(all_below[0], all_below[1])) == -1
}

/// Cuts each word to `SIZE` bytes.
#[target_feature(enable = "avx2")]
pub(super) fn pack<const SIZE: usize>(words: &[Group<WORD>], packed: &mut [Group<SIZE>]) {
    for (words, packed) in words.iter().zip(packed) {
        prefetch(words.as_ptr().cast::<u8>().wrapping_add(PREFETCH_BYTES));
        store(load(words), packed);
    }
}

/// Unpacks, and returns whether every entry is below `p`.
#[target_feature(enable = "avx2")]
pub(super) fn unpack<const SIZE: usize>(
    p: u64,
    packed: &[Group<SIZE>],
    words: &mut [Group<WORD>],
) -> bool {
    let mut all_below = _mm256_set1_epi64x(-1);
    for (packed, words) in packed.iter().zip(words) {
        prefetch(packed.as_ptr().cast::<u8>().wrapping_add(PREFETCH_BYTES));
        let entries = load(packed);
        store(entries, words);
        let below =
            _mm256_and_si256(is_below::<SIZE>(entries[0], p), is_below::<SIZE>(entries[1], p));
        all_below = _mm256_and_si256(all_below, below);
    }
    _mm256_movemask_epi8(all_below) == -1
}

/// For each set of lanes, written as four bits, the permutation that moves them to the front.
static KEEPING: [[u32; 8]; 16] = {
    let mut permutations = [[0; 8]; 16];
    let mut set = 0;
    while set < 16 {
        let mut kept = 0;
        let mut lane = 0;
        while lane < 4 {
            permutations[set][2 * kept] = 2 * lane;
            permutations[set][2 * kept + 1] = 2 * lane + 1;
            kept += set >> lane & 1;
            lane += 1;
        }
        set += 1;
    }
    permutations
};

/// Cuts each draw to the bits of `mask`, writes those that are then below `p` to the start of
/// `out` in their order, and returns their number. `out` must have room for all the draws.
#[target_feature(enable = "avx2,popcnt")]
pub(super) fn sieve<const SIZE: usize>(
    p: u64,
    mask: u64,
    draws: &[Group<SIZE>],
    out: &mut [u64],
) -> usize {
    let mut kept = 0;
    for group in draws {
        for draws in load(group) {
            let values = _mm256_and_si256(draws, _mm256_set1_epi64x(mask as i64));
            let set = _mm256_movemask_pd(cast(is_below::<SIZE>(values, p))) as usize;
            let moved = _mm256_permutevar8x32_epi32(values, cast(KEEPING[set & 15]));
            out[kept..kept + 4].copy_from_slice(&cast::<_, [u64; 4]>(moved));
            kept += set.count_ones() as usize;
        }
    }
    kept
}
