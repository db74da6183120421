//! Moving entries between memory and AVX2 registers, eight at a time.
//!
//! In memory an entry is `SIZE` little-endian bytes: one to four if it is packed, eight if it is a
//! word. In a register it always has a 64-bit lane. So one loop serves both layouts.

use std::arch::asm;
use std::arch::x86_64::*;

use bytemuck::{bytes_of, cast, pod_read_unaligned};

/// The entries that are loaded or stored at once.
pub(super) const GROUP: usize = 8;
/// The size of an entry that is not packed.
pub(super) const WORD: usize = 8;
/// The bytes in a cache line.
pub(super) const CACHE_LINE: usize = 64;

/// One entry in memory.
pub(super) type Entry<const SIZE: usize> = [u8; SIZE];
/// Eight entries in memory.
pub(super) type Group<const SIZE: usize> = [Entry<SIZE>; GROUP];
/// A group in registers: its first four entries, then its last four.
pub(super) type Loaded = [__m256i; 2];

/// The byte that asks for a zero, in the control of a byte shuffle.
const ZERO_BYTE: u8 = 0x80;

/// Evaluates `$body` with the constant `$name` equal to `$size`, an entry size that groups have.
macro_rules! with_entry_size {
    ($size:expr, $name:ident => $body:expr) => {
        with_entry_size!($size, $name => $body, for 1 2 3 4 8)
    };
    ($size:expr, $name:ident => $body:expr, for $($known:literal)*) => {
        match $size {
            $($known => {
                const $name: usize = $known;
                $body
            })*
            size => unreachable!("no group has entries of {size} bytes"),
        }
    };
}
pub(super) use with_entry_size;

/// Whether there are groups with entries of this many bytes.
pub(super) fn has_groups(entry_size: usize) -> bool {
    matches!(entry_size, 1..=4 | WORD)
}

/// The whole groups at the start of `bytes`.
#[inline(always)]
pub(super) fn groups<const SIZE: usize>(bytes: &[u8]) -> &[Group<SIZE>] {
    bytes.as_chunks().0.as_chunks().0
}

/// The whole groups at the start of `bytes`, to write to.
#[inline(always)]
pub(super) fn groups_mut<const SIZE: usize>(bytes: &mut [u8]) -> &mut [Group<SIZE>] {
    bytes.as_chunks_mut().0.as_chunks_mut().0
}

/// Loads a group, and reads no byte outside it.
#[inline]
#[target_feature(enable = "avx2")]
pub(super) fn load<const SIZE: usize>(group: &Group<SIZE>) -> Loaded {
    let bytes = group.as_flattened();
    if SIZE == WORD {
        return [pod_read_unaligned(&bytes[..32]), pod_read_unaligned(&bytes[32..])];
    }
    // A shuffle cannot cross the middle of a register, so both halves get the same bytes: those at
    // the group's start for its first four entries, and those at its end for the others.
    let repeated = |at: usize| match SIZE {
        1 => _mm256_set1_epi64x(pod_read_unaligned(bytes)),
        _ => _mm256_broadcastsi128_si256(pod_read_unaligned(&bytes[at..at + 16])),
    };
    let first = const { spreading(SIZE, 0) };
    let last = const { spreading(SIZE, (4 * SIZE).saturating_sub(last_window(SIZE))) };
    [
        _mm256_shuffle_epi8(repeated(0), cast(first)),
        _mm256_shuffle_epi8(repeated(last_window(SIZE)), cast(last)),
    ]
}

/// Stores a group of entries that fit `SIZE` bytes.
#[inline]
#[target_feature(enable = "avx2")]
pub(super) fn store<const SIZE: usize>(entries: Loaded, group: &mut Group<SIZE>) {
    let bytes = group.as_flattened_mut();
    if SIZE == WORD {
        return bytes.copy_from_slice(bytes_of(&entries));
    }
    // The low 32 bits of entries 0, 1, 4, 5, 2, 3, 6 and 7, and then the same in order.
    let mixed = _mm256_shuffle_ps::<0b10_00_10_00>(cast(entries[0]), cast(entries[1]));
    let mut packed = opaque(_mm256_permute4x64_epi64::<0b11_01_10_00>(cast(mixed)));
    if SIZE < 4 {
        packed = opaque(_mm256_shuffle_epi8(packed, cast(const { squeezing(SIZE) })));
        packed = opaque(_mm256_permutevar8x32_epi32(packed, cast(const { joining(SIZE) })));
    }
    bytes.copy_from_slice(&bytes_of(&packed)[..GROUP * SIZE]);
}

/// The same vector, of which the compiler knows nothing. Where it knows how a vector was made, it
/// rewrites shuffles into slower ones, and 32-bit multiplications into 64-bit ones.
#[inline]
#[target_feature(enable = "avx2")]
pub(super) fn opaque(mut vector: __m256i) -> __m256i {
    // SAFETY: the assembly is only a comment.
    unsafe {
        asm!("/* {0} */", inout(ymm_reg) vector, options(pure, nomem, nostack, preserves_flags))
    };
    vector
}

/// Asks for the cache line at `address`, which need not exist.
#[inline]
#[target_feature(enable = "avx2")]
pub(super) fn prefetch(address: *const u8) {
    _mm_prefetch::<_MM_HINT_T0>(address.cast());
}

/// Where the last 16 bytes of a group start.
const fn last_window(size: usize) -> usize {
    (GROUP * size).saturating_sub(16)
}

/// The byte shuffle that gives a lane to each of four entries, which start at byte `start`.
const fn spreading(size: usize, start: usize) -> [u8; 32] {
    let mut control = [ZERO_BYTE; 32];
    let mut byte = 0;
    while size < WORD && byte < 4 * size {
        control[byte / size * WORD + byte % size] = (start + byte) as u8;
        byte += 1;
    }
    control
}

/// The byte shuffle that packs the four 32-bit entries in each half of a register.
const fn squeezing(size: usize) -> [u8; 32] {
    let mut control = [ZERO_BYTE; 32];
    let mut byte = 0;
    while size < 4 && byte < 4 * size {
        control[byte] = (byte / size * 4 + byte % size) as u8;
        control[16 + byte] = control[byte];
        byte += 1;
    }
    control
}

/// The 32-bit permutation that closes the gap which [`squeezing`] leaves between the halves.
const fn joining(size: usize) -> [u32; 8] {
    let mut control = [0; 8];
    let mut index = 0;
    while size < 4 && index < 2 * size {
        control[index] = (index / size * 4 + index % size) as u32;
        index += 1;
    }
    control
}
